"""Dynamic panels, by GMM (Seo and Shin, 2016)."""
