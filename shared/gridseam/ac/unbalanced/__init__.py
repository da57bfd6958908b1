"""The network of an OpenDSS model, phase by phase. The engine gives each power flow."""
