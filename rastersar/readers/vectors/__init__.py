"""Vector files, measured on a grid."""
