# How events become tuples in CAIPE, on a model that links each data source to
# its knowledge base. A rule reads as a tuple with the ids left out:
# "subject relation object".
name: caipe

public: "user:*"

datasource:
  # Datasource X is one object of each of these types, with the id X.
  types: [knowledge_base, data_source]
  link: knowledge_base parent_kb data_source
  creator:
    - user owner knowledge_base
  owner:
    - user owner knowledge_base
    - service_account owner knowledge_base
    - team#member reader knowledge_base
    - team#member ingestor knowledge_base
    - team#admin manager knowledge_base
  shared_with: reader knowledge_base

team:
  type: team
  roles:
    member: [member]
    admin: [admin, member]
  # What a bare team:T means in a grant. The first line that matches wins.
  in_grants:
    - {means: team#member, types: [admin_surface]}
    - {means: team#admin, relations: [manager, admin]}
    - {means: team#member}

# Other words for relations. Under a word, each key is a type of resource.
aliases:
  read: reader
  ingest: ingestor
  manage: manager
  audit: auditor
  call: caller
  own: owner
  use: {agent: user, skill: user, task: user, tool: user, otherwise: reader}
  admin: {organization: admin, otherwise: manager}

# Relations that are only ever computed.
never_granted: ["can_*"]

# What `tuplesync model check` asks of the model, for one linked datasource.
expect:
  - {given: user reader knowledge_base, gives: can_read data_source}
  - {given: user ingestor knowledge_base, gives: can_ingest data_source}
  - {given: user manager knowledge_base, gives: can_manage data_source}
  - {given: "user:* reader knowledge_base", gives: can_read data_source}
  - {given: user ingestor data_source, never: can_read data_source}

# A model that has this was made for another preset, and gets a warning.
outgrown_by: {ingestion_source: caipe-0.6}
