"""From detections to labelled beats, the heart rate, and the findings behind the alarms."""
