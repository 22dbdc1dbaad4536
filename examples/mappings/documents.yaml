# An application with documents in folders, for the model documents.fga and the rules `plain`.
# To see the tuples that the messages in documents.jsonl give:
#
#   tuplesync-sandbox --model documents.fga --mapping documents.yaml --input docs \
#     --once documents.jsonl
inputs:
  docs:
    id: body.id
    time: body.at
    map:
      # A folder at the top has the parent null.
      - when: body.type in ["folder.created", "folder.moved"]
        emit:
          type: grants-set
          data:
            resource: folder:${body.folder}
            grants:
              parent: '${body.parent == null ? [] : ["folder:" + body.parent]}'

      # A set replaces the old parent, so the message need not say where the document was.
      - when: body.type in ["document.created", "document.moved"]
        emit:
          type: grants-set
          data:
            resource: document:${body.document}
            grants: {parent: ["folder:${body.folder}"]}

      - when: body.type in ["folder.created", "folder.transferred"]
        emit:
          type: grants-set
          data: {resource: "folder:${body.folder}", grants: {owner: ["user:${body.owner}"]}}

      - when: body.type in ["document.created", "document.transferred"]
        emit:
          type: grants-set
          data: {resource: "document:${body.document}", grants: {owner: ["user:${body.owner}"]}}

      # The sharing dialog saves all that it shows. Each share names a user or a group.
      - when: body.type == "sharing.saved" && body.kind in ["document", "folder"]
        emit:
          type: grants-set
          data:
            resource: ${body.kind}:${body.target}
            grants:
              viewer: >-
                ${body.shares.filter(s, s.role == "viewer")
                .map(s, has(s.group) ? "group:" + s.group + "#member" : "user:" + s.user)}
              editor: >-
                ${body.shares.filter(s, s.role == "editor")
                .map(s, has(s.group) ? "group:" + s.group + "#member" : "user:" + s.user)}

      # Guests have a relation of their own, so that saving the dialog does not end them.
      - when: body.type == "guests.invited"
        each: body.people
        emit:
          type: grant-changed
          data:
            subject: user:${item}
            relation: guest
            resource: document:${body.document}
            action: grant
            expires_at: ${body.until}

      - when: body.type in ["document.published", "document.unpublished"]
        emit:
          type: grant-changed
          data:
            subject: public/user
            relation: guest
            resource: document:${body.document}
            action: '${body.type == "document.published" ? "grant" : "revoke"}'

      - when: body.type == "group.saved"
        emit:
          type: grants-set
          data:
            resource: group:${body.group}
            grants:
              member: ${body.members.map(m, "user:" + m)}

      - when: body.type in ["user.suspended", "user.restored"]
        emit:
          type: subject-status-changed
          data:
            subject: user:${body.user}
            status: '${body.type == "user.restored" ? "active" : "suspended"}'

      - when: body.type == "deleted" && body.kind in ["document", "folder", "group", "user"]
        emit:
          type: resource-deleted
          data: {resource: "${body.kind}:${body.target}"}

tests:
  - name: a folder is created at the top
    body: {id: m1, at: &at "2026-03-01T10:00:00Z", type: folder.created,
           folder: plans, parent: null, owner: anne}
    emits:
      - {type: grants-set, data: {resource: "folder:plans", grants: {parent: []}}}
      - {type: grants-set, data: {resource: "folder:plans", grants: {owner: ["user:anne"]}}}

  - name: a folder moves
    body: {id: m2, at: *at, type: folder.moved, folder: drafts, parent: plans}
    emits:
      - {type: grants-set, data: {resource: "folder:drafts", grants: {parent: ["folder:plans"]}}}

  - name: a document is created
    body: {id: m3, at: *at, type: document.created, document: 7, folder: drafts, owner: bob}
    emits:
      - {type: grants-set, data: {resource: "document:7", grants: {parent: ["folder:drafts"]}}}
      - {type: grants-set, data: {resource: "document:7", grants: {owner: ["user:bob"]}}}

  - name: a move that names no folder is refused
    body: {id: m4, at: *at, type: document.moved, document: 7}
    error: "no such key: folder"

  - name: the sharing dialog is saved
    body: {id: m5, at: *at, type: sharing.saved, kind: document, target: 7,
           shares: [{user: carl, role: viewer}, {group: sales, role: viewer}]}
    emits:
      - type: grants-set
        data:
          resource: document:7
          grants: {viewer: ["user:carl", "group:sales#member"], editor: []}

  - name: a user's id can't make a userset
    body: {id: m6, at: *at, type: sharing.saved, kind: document, target: 7,
           shares: [{user: "sales#member", role: editor}]}
    error: an id can't hold

  - name: guests are invited for a week
    body: {id: m7, at: *at, type: guests.invited, document: 7, people: [dana, erik],
           until: "2026-03-08T10:00:00Z"}
    emits:
      - type: grant-changed
        data: &guest {subject: "user:dana", relation: guest, resource: "document:7", action: grant,
                      expires_at: "2026-03-08T10:00:00Z"}
      - {type: grant-changed, data: {<<: *guest, subject: "user:erik"}}

  - name: an invitation with no end is refused
    body: {id: m8, at: *at, type: guests.invited, document: 7, people: [dana], until: null}
    error: data.expires_at

  - name: a document is unpublished
    body: {id: m9, at: *at, type: document.unpublished, document: 7}
    emits:
      - type: grant-changed
        data: {subject: public/user, relation: guest, resource: "document:7", action: revoke}

  - name: a group is saved
    body: {id: m10, at: *at, type: group.saved, group: sales, members: [anne, carl]}
    emits:
      - type: grants-set
        data: {resource: "group:sales", grants: {member: ["user:anne", "user:carl"]}}

  - name: a user is suspended
    body: {id: m11, at: *at, type: user.suspended, user: carl}
    emits:
      - {type: subject-status-changed, data: {subject: "user:carl", status: suspended}}

  - name: a document is deleted
    body: {id: m12, at: *at, type: deleted, kind: document, target: 7}
    emits:
      - {type: resource-deleted, data: {resource: "document:7"}}

  - name: other messages change nothing
    body: {type: document.viewed, document: 7}
    emits: []
