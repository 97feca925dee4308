"""CR-GAN (Yeo, Li and Gifford 2022), and its rival, the Gaussian RNN."""
