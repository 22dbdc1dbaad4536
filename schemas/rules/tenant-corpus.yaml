# How events become tuples in a multi-tenant knowledge base. Its teams are tenants,
# and its datasources are corpora. A rule reads as a tuple with the ids left out:
# "subject relation object".
#
# A dataset is joined to its corpus by a grant (corpus:C parent_corpus dataset:D),
# and goes with resource-deleted.
name: tenant-corpus

datasource:
  types: [corpus]
  creator:
    - user editor corpus
  owner:
    - tenant owner_tenant corpus
  shared_with: subscriber corpus

team:
  type: tenant
  roles:
    member: [member]
    admin: [admin, member]
  # Relations on a tenant that are not membership.
  grantable: [parent]
  # What a bare tenant:T means in a grant. The first line that matches wins.
  in_grants:
    - {means: tenant, relations: [parent, owner_tenant, subscriber]}
    - {means: tenant#admin, relations: [editor]}
    - {means: tenant#member}

aliases:
  read: viewer
  view: viewer
  edit: editor
  subscribe: subscriber

# Relations that are only ever computed.
never_granted: ["can_*"]
