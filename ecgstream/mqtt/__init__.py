"""Everything that knows MQTT: topics, connections, the publisher, subscribers and the broker."""
