from nrbias.weighting.engine.step import without as without
