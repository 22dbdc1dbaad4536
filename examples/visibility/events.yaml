# Two tenants with a corpus each. Globex subscribes to one of Acme's datasets.

- type: team-membership-changed
  data: {team: acme, members: [{subject: "user:anne", role: member}]}
- type: team-membership-changed
  data: {team: globex, members: [{subject: "user:gus", role: member}]}

- type: datasource-created
  data: {datasource_id: people, owner: "tenant:acme"}
- type: datasource-created
  data: {datasource_id: sales, owner: "tenant:globex"}

- type: grants-set
  data: {resource: "dataset:payroll", grants: {parent_corpus: ["corpus:people"]}}
- type: grants-set
  data: {resource: "dataset:leads", grants: {parent_corpus: ["corpus:sales"]}}
- type: grants-set
  data:
    resource: "dataset:survey"
    grants: {parent_corpus: ["corpus:people"], subscriber: ["tenant:globex"]}
