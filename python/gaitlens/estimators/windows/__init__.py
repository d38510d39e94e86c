"""Classes or a number from windows of any multichannel sensor."""
