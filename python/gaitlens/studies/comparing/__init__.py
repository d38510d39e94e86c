"""`gaitlens compare`: whether people changed between visits or conditions."""
