"""What a solve runs on: its clock, seeds, threads, ranks and progress bar."""
