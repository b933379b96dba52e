"""Where captures come from: oscilloscopes over VISA, and saved waveform files."""
