"""The frailty model: its baseline, its likelihood and its fit."""
