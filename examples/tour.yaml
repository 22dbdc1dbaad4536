# A team, a datasource, a share and two revokes. An event needs only its type
# and data; with no time, these take effect in file order.

- type: team-membership-changed
  data:
    team: platform
    members:
      - {subject: "user:bob", role: member}

- type: datasource-created
  data: {datasource_id: runbooks, owner: "user:anne"}

- type: grant-changed
  data: {subject: "team:platform", relation: read, resource: "knowledge_base:runbooks", action: grant}

- type: grant-changed
  data: {subject: "team:platform", relation: read, resource: "knowledge_base:runbooks", action: revoke}

# This one warns: anne stays the owner, since datasource-created made her that.
- type: grant-changed
  data: {subject: "user:anne", relation: own, resource: "knowledge_base:runbooks", action: revoke}
