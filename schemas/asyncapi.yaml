asyncapi: 3.0.0
info:
  title: tuplesync
  version: "1"
  description: The NATS subjects of a tuplesync worker, as the worker sees them.
defaultContentType: application/cloudevents+json
servers:
  nats: {host: "127.0.0.1:4222", protocol: nats}

channels:
  datasource-created:
    address: "{namespace}.events.datasource-created"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {datasource-created: {$ref: "#/components/messages/datasource-created"}}
  datasource-deleted:
    address: "{namespace}.events.datasource-deleted"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {datasource-deleted: {$ref: "#/components/messages/datasource-deleted"}}
  team-membership-changed:
    address: "{namespace}.events.team-membership-changed"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {team-membership-changed: {$ref: "#/components/messages/team-membership-changed"}}
  grant-changed:
    address: "{namespace}.events.grant-changed"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {grant-changed: {$ref: "#/components/messages/grant-changed"}}
  grants-set:
    address: "{namespace}.events.grants-set"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {grants-set: {$ref: "#/components/messages/grants-set"}}
  team-status-changed:
    address: "{namespace}.events.team-status-changed"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {team-status-changed: {$ref: "#/components/messages/team-status-changed"}}
  subject-status-changed:
    address: "{namespace}.events.subject-status-changed"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {subject-status-changed: {$ref: "#/components/messages/subject-status-changed"}}
  resource-deleted:
    address: "{namespace}.events.resource-deleted"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {resource-deleted: {$ref: "#/components/messages/resource-deleted"}}
  tuple-adopted:
    address: "{namespace}.events.tuple-adopted"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {tuple-adopted: {$ref: "#/components/messages/tuple-adopted"}}
  dead-letter-dropped:
    address: "{namespace}.events.dead-letter-dropped"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {dead-letter-dropped: {$ref: "#/components/messages/dead-letter-dropped"}}
  cache-bust:
    address: "{namespace}.cache-bust"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {cache-bust: {$ref: "#/components/messages/cache-bust"}}
  dead-letter:
    address: "{namespace}.dead-letter"
    parameters: {namespace: {$ref: "#/components/parameters/namespace"}}
    messages: {dead-letter: {$ref: "#/components/messages/dead-letter"}}
  receipt:
    address: null
    description: The subject under _INBOX. that the event's Tuplesync-Reply-To header names.
    messages: {receipt: {$ref: "#/components/messages/receipt"}}

operations:
  receive-datasource-created:
    action: receive
    channel: {$ref: "#/channels/datasource-created"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-datasource-deleted:
    action: receive
    channel: {$ref: "#/channels/datasource-deleted"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-team-membership-changed:
    action: receive
    channel: {$ref: "#/channels/team-membership-changed"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-grant-changed:
    action: receive
    channel: {$ref: "#/channels/grant-changed"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-grants-set:
    action: receive
    channel: {$ref: "#/channels/grants-set"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-team-status-changed:
    action: receive
    channel: {$ref: "#/channels/team-status-changed"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-subject-status-changed:
    action: receive
    channel: {$ref: "#/channels/subject-status-changed"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-resource-deleted:
    action: receive
    channel: {$ref: "#/channels/resource-deleted"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-tuple-adopted:
    action: receive
    channel: {$ref: "#/channels/tuple-adopted"}
    reply: {$ref: "#/components/replies/receipt"}
  receive-dead-letter-dropped:
    action: receive
    channel: {$ref: "#/channels/dead-letter-dropped"}
    reply: {$ref: "#/components/replies/receipt"}
  send-cache-bust:
    action: send
    channel: {$ref: "#/channels/cache-bust"}
  send-dead-letter:
    action: send
    channel: {$ref: "#/channels/dead-letter"}

components:
  parameters:
    namespace: {description: TUPLESYNC_NAMESPACE, default: tuplesync}
  replies:
    receipt:
      address: {location: "$message.header#/Tuplesync-Reply-To"}
      channel: {$ref: "#/channels/receipt"}
  messages:
    datasource-created:
      payload: {$ref: "./events/datasource-created.json"}
    datasource-deleted:
      payload: {$ref: "./events/datasource-deleted.json"}
    team-membership-changed:
      payload: {$ref: "./events/team-membership-changed.json"}
    grant-changed:
      payload: {$ref: "./events/grant-changed.json"}
    grants-set:
      payload: {$ref: "./events/grants-set.json"}
    team-status-changed:
      payload: {$ref: "./events/team-status-changed.json"}
    subject-status-changed:
      payload: {$ref: "./events/subject-status-changed.json"}
    resource-deleted:
      payload: {$ref: "./events/resource-deleted.json"}
    tuple-adopted:
      payload: {$ref: "./events/tuple-adopted.json"}
    dead-letter-dropped:
      payload: {$ref: "./events/dead-letter-dropped.json"}
    cache-bust:
      payload: {$ref: "./events/cache-bust.json"}
    receipt:
      contentType: application/json
      payload: {$ref: "./events/receipt.json"}
    dead-letter:
      description: A rejected event, with its body unchanged.
      contentType: application/octet-stream
      headers:
        type: object
        required: [Tuplesync-Error, Tuplesync-Subject, Tuplesync-Arrived]
        properties:
          Tuplesync-Error: {type: string, description: "The field, the value and the remedy."}
          Tuplesync-Subject: {type: string, description: Where it was published.}
          Tuplesync-Arrived: {type: string, format: date-time}
          Tuplesync-Merged: {type: string, description: Set when OpenFGA refused one tuple of an event whose facts are in the ledger.}
          Tuplesync-Takes-Access: {type: string, description: Set when the event would have taken access away.}
          Tuplesync-Truncated: {type: string, description: Set when it was cut to fit. It holds the body's first size.}
