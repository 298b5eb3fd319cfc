"""Tell how a track whose description is lost is coded, from its samples or a healthy clip."""
