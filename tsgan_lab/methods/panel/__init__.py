"""`model=panel`: whole new members of a long table, cell by cell.

    p(member) = p(attributes, length) · p(first row | those) · Π_t p(row t | those, earlier rows)

Each of the three factors is a stage (stage.py), in which cells are drawn in turn, each given the
ones before it. A cell (cell.py) is unchanged, a gap, one of its levels, or a new number:

    state ~ softmax(network's logits), among the states that break no rule  network.py
    z     = own past · β + s · e,  e ~ a mixture of three logistics         mixture.py
    x     = F⁻¹(Φ(z)), or the previous value plus or times that             data/members/scale.py

The context holds the attributes, the row's place in the member, and running means of each column's
past (inputs.py). A value that breaks a rule is drawn again; failing that the row, and then the
member (generator.py). Training maximises a penalised likelihood (training.py).
"""
