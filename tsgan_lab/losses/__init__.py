"""Adversarial losses, penalties and proper scores: functions of tensors."""
