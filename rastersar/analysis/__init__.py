"""The public functions on stacks and models, in a folder for each question.

    fitting/       `fit`: check, prepare, estimate, judge
    diagnostics/   is this fit sound?
    validation/    how well does it predict? (`compare`)
    effects/       how much, how far and which way? (`effects`, `footprint`)
    prediction/    the model's maps (`predict`)
    scenarios/     what if a covariate were different? (`scenario`)
    attribution/   how much is due to which source? (`attribute`)
    local/         does one stencil hold everywhere? (`local`)
    transport/     how do patterns move between dates? (`transport`)
    layers/        a user's layers, as a model takes them

Citations refer to docs/references.md.
"""
