# The events behind the examples of docs/questions.md.

- id: "101"
  source: okta-sync
  time: 2026-05-04T09:00:00Z
  type: team-membership-changed
  data:
    team: people
    origin: okta
    members:
      - {subject: "user:anne", role: member}
      - {subject: "user:bob", role: member}

- id: "102"
  source: caipe-ui
  time: 2026-05-04T09:30:00Z
  type: datasource-created
  data: {datasource_id: hr, owner: "user:carol", shared_with: ["team:people"]}

- id: "103"
  source: okta-sync
  time: 2026-05-11T09:00:00Z
  type: team-membership-changed
  data:
    team: people
    origin: okta
    complete: true
    members:
      - {subject: "user:anne", role: member}

- id: "104"
  source: caipe-ui
  time: 2026-05-12T14:00:00Z
  type: grant-changed
  data:
    subject: "user:anne"
    relation: reader
    resource: "agent:payroll"
    action: grant
    condition: {name: until, context: {expires: "2026-06-01T00:00:00Z"}}
