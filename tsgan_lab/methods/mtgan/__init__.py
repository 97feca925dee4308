"""MTGAN (Kawashima and Rokui), and its rivals, LSTNet and a GRU."""
