# A team, a datasource, a share and a revoke. An event needs only its type and
# data; with no time, these take effect in file order.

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
