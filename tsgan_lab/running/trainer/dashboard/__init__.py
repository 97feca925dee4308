"""What a run shows in TensorBoard. A tag never contains text from the user's data.

board.py      the charts that it opens on, and their custom-scalars layout
examples.py   real windows beside generated ones, and what the histograms and the ACF take from them
pictures.py   the images
results.py    the config and the verdict as text, the final scores, and the HParams page
"""
