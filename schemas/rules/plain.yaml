# For an application whose tuples all come from grants. There are no datasources,
# teams or aliases, so a grant names its subject, relation and resource just as
# the model does, and the rules fit any model.
name: plain

public: "user:*"
