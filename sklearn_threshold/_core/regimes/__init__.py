"""Which regime a row lies in, where regimes are sharp and where they blend."""
