"""Sequential design with layer-wrapped precompensators (Tsay)."""
