"""The command line: parsing and printing only. Heavy imports wait inside the commands."""
