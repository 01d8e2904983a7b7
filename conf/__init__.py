"""The Hydra configs, installed as ``torchcoop.conf``."""
