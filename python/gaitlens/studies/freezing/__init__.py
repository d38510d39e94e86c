"""The freezing study: a monitor that warns of freezes."""
