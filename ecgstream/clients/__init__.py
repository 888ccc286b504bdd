"""Programs that listen to beds or command them: the pager, the recorder and their like."""
