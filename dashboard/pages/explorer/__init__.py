"""The Explorer: any recording on one time axis, with stages and added files that can be dragged."""
