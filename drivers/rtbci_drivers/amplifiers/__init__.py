"""What all live sources share: channel layout, pacing, reconnection and health checks."""
