"""Whether synthetic members can be shared: do they give real ones away, and are they of use?

sides.py    real training members, held-out ones and synthetic ones, as features
privacy.py  three measures of copying
utility.py  learn from synthetic members, and test on real ones
members.py  the realism of a panel's members, and the rules that they break
"""
