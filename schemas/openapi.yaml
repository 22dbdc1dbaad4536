openapi: 3.1.0
info:
  title: tuplesync
  version: "1"
  description: A route that needs a token answers 404 until that token is set. A query parameter that a route does not list is refused.
servers:
  - url: http://127.0.0.1:8484

paths:
  /v1/events:
    post:
      summary: Publish events
      security: [{publish: []}]
      parameters:
        - {name: wait, in: query, description: "Wait for the receipts, up to 1m.", schema: {type: string, examples: [5s]}}
        - {name: dry_run, in: query, description: Answer with the tuple impact and store nothing., schema: {type: boolean}}
        - name: fail_on
          in: query
          description: Answer 422 if an event is rejected or, with warning, also if one has a warning. It needs wait or dry_run.
          schema: {enum: [rejection, warning]}
      requestBody:
        description: Up to 4 MiB and 10,000 events. With ce-* headers, the body is one event's data. An event in any form is stored in the usual one.
        required: true
        content:
          application/cloudevents+json: {schema: {$ref: "#/components/schemas/Event"}}
          application/cloudevents-batch+json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}
          application/json: {schema: {type: object}}
      responses:
        "200":
          description: Every receipt, in the order of the events and rejected ones too, or the impact of a dry run.
          content: {application/json: {schema: {oneOf: [{$ref: "#/components/schemas/Stored"}, {$ref: "#/components/schemas/Impact"}]}}}
        "202":
          description: The events are stored. If a wait ran out, the receipts are those that had come.
          content: {application/json: {schema: {$ref: "#/components/schemas/Stored"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {description: The token may not publish an event's type. Nothing is stored., content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "404": {$ref: "#/components/responses/Off"}
        "413": {description: The request or an event is past its limit. Nothing is stored., content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "422":
          description: With fail_on, an event is rejected or has a warning. Nothing is undone, and the other events take effect.
          content: {application/problem+json: {schema: {$ref: "#/components/schemas/Failed"}}}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504":
          description: With fail_on, the wait ran out. The events are stored. Send the same request again for their receipts.
          content: {application/problem+json: {schema: {$ref: "#/components/schemas/Failed"}}}

  /v1/inputs/{name}:
    post:
      summary: Publish one message of an application's own, through the mapping
      security: [{publish: []}, {github: []}, {standardWebhooks: []}]
      parameters:
        - {name: name, in: path, required: true, description: An input of TUPLESYNC_MAPPING., schema: {type: string}}
        - {name: wait, in: query, description: As for /v1/events., schema: {type: string, examples: [5s]}}
        - {name: dry_run, in: query, description: As for /v1/events. A signature learns only the tuples that its events name., schema: {type: boolean}}
        - {name: fail_on, in: query, description: As for /v1/events., schema: {enum: [rejection, warning]}}
      requestBody:
        description: One JSON value of up to 960 KiB. An input with GitHub's signature also takes it as the field payload of a form.
        required: true
        content:
          application/json: {schema: {}}
          application/x-www-form-urlencoded: {schema: {type: object, required: [payload], properties: {payload: {type: string}}}}
      responses:
        "200":
          description: The receipt of every event that the message maps to, or the impact of a dry run.
          content: {application/json: {schema: {oneOf: [{$ref: "#/components/schemas/Stored"}, {$ref: "#/components/schemas/Impact"}]}}}
        "202":
          description: The events are stored. If a wait ran out, the receipts are those that had come.
          content: {application/json: {schema: {$ref: "#/components/schemas/Stored"}}}
        "204": {description: "The message maps to nothing, or is GitHub's ping."}
        "400": {description: "The message cannot be mapped, and the problem names the entry and the field. Nothing is stored.", content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "401": {description: "There is no valid token or signature, whether or not the input exists.", content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "403": {description: The token may not publish the type of one of the events. Nothing is stored., content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "404": {description: "There is no such input, no mapping, or neither a publish token nor a signature is set.", content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "413": {description: The message or an event is past its limit. Nothing is stored., content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "422":
          description: With fail_on, an event is rejected or has a warning. Nothing is undone, and the other events take effect.
          content: {application/problem+json: {schema: {$ref: "#/components/schemas/Failed"}}}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504":
          description: With fail_on, the wait ran out. The events are stored. Send the same request again for their receipts.
          content: {application/problem+json: {schema: {$ref: "#/components/schemas/Failed"}}}

  /v1/cache-busts:
    get:
      summary: Follow the cache-busts
      security: [{read: []}]
      parameters:
        - {name: Last-Event-ID, in: header, description: "Resume after this bust. Where that cannot be done, the first bust has all set.", schema: {type: string}}
      responses:
        "200":
          description: Server-sent events, each a cache-bust as events/cache-bust.json has it, and a comment every second. It ends whenever a bust could be missed, as within 5 s of the NATS node being cut off from its cluster. The last bust then has all set.
          content: {text/event-stream: {schema: {type: string}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/Off"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /v1/scope:
    get:
      summary: What a subject may read
      security: [{read: []}]
      parameters:
        - {name: subject, in: query, required: true, schema: {type: string, examples: ["user:anne"]}}
        - {name: type, in: query, schema: {type: string, default: knowledge_base}}
        - {name: relation, in: query, schema: {type: string, default: can_read}}
        - {name: header, in: query, description: false leaves X-Caipe-Kb-Scope out., schema: {type: boolean, default: true}}
        - {name: context, in: query, description: "A JSON object of up to 8 KiB, for the model's conditions. A parameter that is missing or of the wrong type gets 400.", schema: {type: string, examples: ['{"user_ip": "10.0.0.7"}']}}
        - {name: Cache-Control, in: header, description: no-cache goes past the worker's cache. Send it if you cache the reply., schema: {type: string}}
      responses:
        "200":
          description: The whole scope.
          headers:
            X-Caipe-Kb-Scope: {description: "* or the ids, with their commas, % and non-ASCII bytes percent-encoded. Only * means no filter, and its absence never does.", schema: {type: string}}
            Tuplesync-Scope-In-Body: {description: "true in place of X-Caipe-Kb-Scope, for more than 256 ids that take more than 8,000 bytes there.", schema: {type: boolean}}
            Tuplesync-Conditional: {description: "true if the answer can rest on a condition. Do not cache it.", schema: {type: boolean}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Scope"}}}
        "204":
          description: The subject may read nothing.
          headers:
            Tuplesync-Conditional: {description: "true if the answer can rest on a condition. Do not cache it.", schema: {type: boolean}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/Off"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /v1/visibility:
    post:
      summary: Which rows and fields a subject may see
      description: The ids that relationships allow, with no admin bypass, narrowed by the tenant and the attribute policy.
      security: [{read: []}]
      parameters:
        - {name: Cache-Control, in: header, description: no-cache goes past the worker's cache. Send it if you cache the reply., schema: {type: string}}
      requestBody:
        description: Up to 64 KiB and 32 levels, with each key once.
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [subject, type, relation]
              properties:
                subject: {type: string, examples: ["user:anne"]}
                type: {type: string, examples: [dataset]}
                relation: {type: string, examples: [viewer]}
                tenant: {description: "Whose rows are read. Without it, the filters have no term on the tenant.", type: string, minLength: 1, maxLength: 512}
                attributes: {description: What the policy knows of the subject., type: [object, "null"]}
                context: {description: "Values for the policy. OpenFGA gets the keys that the model's conditions declare.", type: [object, "null"]}
      responses:
        "200":
          description: The whole answer.
          headers:
            Age: {description: "The seconds for which the worker has held the answer. Keep it for 60 less that, at most.", schema: {type: integer}}
            Tuplesync-Conditional: {description: "true if the ids can rest on a condition. Do not cache the answer.", schema: {type: boolean}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Visibility"}}}
        "204":
          description: Nothing is visible, since there are no ids or the policy denies every row.
          headers:
            Age: {description: As for 200., schema: {type: integer}}
            Tuplesync-Conditional: {description: As for 200., schema: {type: boolean}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/Off"}
        "413": {description: The body is past its limit., content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "500": {description: "The policy cannot be translated, and the problem names it. Asking again does not help.", content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
        "503": {description: OpenFGA or the policy's engine cannot answer in full. Send the same request again., content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}

  /v1/explain:
    get:
      summary: Why a subject has a relation to an object, or does not
      description: A question that takes too much work gets a 400, which names the command to use.
      security: [{read: []}]
      parameters:
        - {name: subject, in: query, required: true, schema: {type: string}}
        - {name: relation, in: query, required: true, schema: {type: string}}
        - {name: object, in: query, required: true, schema: {type: string}}
        - {name: context, in: query, description: A JSON object of values for conditions., schema: {type: string}}
      responses:
        "200":
          description: What `tuplesync explain --output json` prints.
          content:
            application/json:
              schema:
                type: object
                required: [tuple, summary, wanted, stored, drift, facts, allowed, answer, paths, more_paths, ends]
                properties:
                  allowed: {description: "OpenFGA's answer, or null where it has none.", type: [boolean, "null"]}
                  paths:
                    type: array
                    items: {type: array, items: {type: object, required: [user, relation, object, facts, foreign]}}
                  ends: {type: array, items: {type: object, required: [type, data]}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/Off"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /v1/access:
    get:
      summary: All that a subject reaches, or everyone who reaches a resource
      description: >-
        Give either subject or resource. The list is whole, or there is none: a question that takes
        too much work gets a 400, which names the command to use.
      security: [{read: []}]
      parameters:
        - {name: subject, in: query, schema: {type: string}}
        - {name: resource, in: query, schema: {type: string}}
        - {name: relation, in: query, description: Only this relation., schema: {type: string}}
        - {name: type, in: query, description: Only this type at the other end., schema: {type: string}}
        - {name: context, in: query, description: A JSON object of values for conditions., schema: {type: string}}
        - {name: output, in: query, schema: {enum: [json, csv], default: json}}
      responses:
        "200":
          description: What `tuplesync access` prints with that `--output`.
          content:
            application/json:
              schema:
                type: object
                required: [access]
                properties:
                  access:
                    type: array
                    items: {type: object, required: [subject, relation, object, path, conditional]}
            text/csv: {schema: {type: string}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/Off"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /v1/history:
    get:
      summary: The events that named a subject or an object
      description: >-
        Give one parameter. A history of more than 10,000 events gets a 400, which names the command
        to use.
      security: [{read: []}]
      parameters:
        - {name: thing, in: query, description: "Such as user:anne.", schema: {type: string}}
        - {name: subject, in: query, description: Another name for thing., schema: {type: string}}
        - {name: object, in: query, description: Another name for thing., schema: {type: string}}
        - {name: resource, in: query, description: Another name for thing., schema: {type: string}}
      responses:
        "200":
          description: What `tuplesync history --output json` prints.
          content:
            application/json:
              schema:
                type: object
                required: [thing, events]
                properties:
                  events:
                    type: array
                    items:
                      type: object
                      required: [id, source, type, time, says, outcome, became]
                      properties:
                        outcome: {enum: [applied, superseded, expired, suspended, rejected, waiting]}
                  lost: {type: object, required: [events, remembered]}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/Off"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /v1/status:
    get:
      summary: The state of the installation
      security: [{read: []}]
      responses:
        "200":
          description: What `tuplesync status --output json` prints, with the latest changes and dead letters.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/Off"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /:
    get:
      summary: The status page
      security: [{read: []}]
      responses:
        "200": {description: The page., content: {text/html: {schema: {type: string}}}}
        "401": {description: "The same page, which holds no data and asks for the token.", content: {text/html: {schema: {type: string}}}}
        "404": {$ref: "#/components/responses/Off"}

  /healthz:
    get:
      summary: Whether the process runs
      responses:
        "200": {description: "It does, whatever NATS and OpenFGA do.", content: {text/plain: {schema: {type: string}}}}

  /readyz:
    get:
      summary: Whether this replica can apply events
      responses:
        "200": {description: It can., content: {text/plain: {schema: {type: string}}}}
        "503": {$ref: "#/components/responses/Unavailable"}

  /metrics:
    get:
      summary: Prometheus metrics
      responses:
        "200": {description: The metrics., content: {text/plain: {schema: {type: string}}}}

components:
  securitySchemes:
    publish: {type: http, scheme: bearer, description: TUPLESYNC_PUBLISH_TOKEN}
    github: {type: apiKey, in: header, name: X-Hub-Signature-256, description: For an input whose signature has the scheme github.}
    standardWebhooks: {type: apiKey, in: header, name: webhook-signature, description: "For an input whose signature has the scheme standard-webhooks, with webhook-id and webhook-timestamp."}
    read: {type: http, scheme: bearer, description: TUPLESYNC_READ_TOKEN}

  responses:
    Invalid:
      description: The request is wrong, or an answer has more ids than TUPLESYNC_SCOPE_LIMIT. Nothing is stored.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unauthorized:
      description: The token is missing or wrong.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    "Off":
      description: No token is set for this route.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unavailable:
      description: NATS or OpenFGA cannot answer in full, or a large body came too slowly. Send the same request again.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}

  schemas:
    Event:
      oneOf:
        - $ref: ./events/datasource-created.json
        - $ref: ./events/datasource-deleted.json
        - $ref: ./events/team-membership-changed.json
        - $ref: ./events/grant-changed.json
        - $ref: ./events/grants-set.json
        - $ref: ./events/team-status-changed.json
        - $ref: ./events/subject-status-changed.json
        - $ref: ./events/resource-deleted.json
    Problem:
      type: object
      required: [type, title, status, detail]
      properties: {type: {type: string}, title: {type: string}, status: {type: integer}, detail: {type: string}}
    Stored:
      type: object
      required: [stored]
      properties:
        stored: {type: integer}
        receipts: {type: array, items: {$ref: ./events/receipt.json}}
    Failed:
      description: A problem with the receipts that had come. For a dry run, stored is 0.
      allOf: [{$ref: "#/components/schemas/Problem"}, {$ref: "#/components/schemas/Stored"}]
    Status:
      type: object
      required: [healthy, reasons, store, model, rules, lag, dead_letters, drift, history_gap, replicas, latest_dead_letters]
      properties:
        healthy: {description: There are no reasons against it., type: boolean}
        reasons: {description: "Why it is not healthy, for people to read.", type: array, items: {type: string}}
        rejected_removal: {description: The oldest dead letter that takes access., type: object, required: [number, id, error]}
        mirrored:
          description: It is there while the store looks mirrored.
          type: object
          properties: {copies: {$ref: "#/components/schemas/Tuples"}, remedy: {type: string}}
        replicas:
          type: array
          items:
            type: object
            properties:
              recent_warnings: {type: array, items: {type: object, required: [code, message, event_id, source, type, time]}}
              failing_tuples: {type: object, required: [count, oldest]}
    Impact:
      type: object
      required: [add, remove, receipts]
      properties:
        add: {$ref: "#/components/schemas/Tuples"}
        remove: {$ref: "#/components/schemas/Tuples"}
        returns: {description: Those of add that an earlier event took away., $ref: "#/components/schemas/Tuples"}
        kept: {description: "Who keeps, by another path, access that the events take. A limited token gets none.", type: array, maxItems: 100, items: {type: object, required: [subject, relations, object, path]}}
        kept_incomplete: {description: Why others may keep access too., type: string}
        unnamed:
          description: For a token that is limited to some types, the lists have only the tuples that its events name. This counts the rest.
          type: object
          required: [add, remove]
          properties: {add: {type: integer}, remove: {type: integer}}
        receipts: {type: array, items: {$ref: ./events/receipt.json}}
    Tuples:
      type: array
      items: {type: object, required: [user, relation, object]}
    Visibility:
      type: object
      required: [scope, ids, residual, redact, filters]
      properties:
        scope: {const: bounded}
        ids: {type: array, minItems: 1, items: {type: string}}
        residual: {$ref: "#/components/schemas/Residual"}
        redact: {description: The fields to withhold., type: array, items: {type: string}}
        conditional: {type: boolean, description: As the header Tuplesync-Conditional.}
        filters:
          description: Each joins the tenant, the ids and the residual.
          type: object
          required: [cypher, vector, postgres]
          properties:
            cypher: {type: object, required: [node, edge, parameters]}
            vector: {type: object}
            postgres: {type: object, required: [predicate, parameters, setting]}
            unsupported: {description: "For each filter that cannot hold the residual, the reason. Such a filter matches nothing.", type: object, additionalProperties: {type: string}}
    Residual:
      description: What the policy still asks of each row. docs/policies.md has the operators.
      type: object
      required: [op]
      properties:
        op: {type: string}
        of: {type: array, items: {$ref: "#/components/schemas/Residual"}}
        field: {type: string}
        value: {}
        other: {description: "A second field, in place of value.", type: string}
    Scope:
      type: object
      required: [scope, filters]
      properties:
        scope: {enum: [admin, bounded]}
        ids: {type: array, minItems: 1, items: {type: string}}
        conditional: {type: boolean, description: As the header Tuplesync-Conditional.}
        token: {description: "The scope as a JWT, where a signing key is set. For ids that are in the body alone, its ids is empty, and its ids_sha256 is the hex SHA-256 of the ids joined by line feeds.", type: string}
        filters:
          type: object
          required: [cypher, vector, postgres]
          properties:
            cypher: {type: object, required: [node, edge, parameters]}
            vector: {type: object}
            postgres: {type: object, required: [predicate, parameters, setting]}
