# Keycloak's admin events. A group is the team with that group's id, and a user is user:ID, where ID
# is the `sub` of their tokens. It needs rules that have teams, such as the default ones.
#
# Keycloak has no webhook of its own. Have an event listener post each admin event of one realm to
# /v1/inputs/keycloak, or put it on a stream and name that here. Turn on "Include representation"
# in the realm's settings for admin events: an update of a user is refused without it, since it may
# be a disabling.
#
# Keycloak sends no admin event of the kinds below for:
#   - what LDAP sync and identity-provider mappers change;
#   - default groups, and the groups that a user is created or imported with;
#   - the subgroups that go with a deleted group, or the membership that a subgroup implies;
#   - what users do themselves, such as deleting their account, and a brute-force lockout.
# If you rely on those, also send each group's complete list now and then, with the origin keycloak.
inputs:
  keycloak:
    # The time is enough to make a copy harmless, and not every listener sends an id.
    time: fromMillis(body.time)
    map:
      # Each entry passes over an operation that failed, which has an `error`. Paths are matched
      # whole: a DELETE on users/U/consents/C is a USER event too, and deletes no user.
      - when: >-
          body.resourceType == "GROUP_MEMBERSHIP" && body.operationType in ["CREATE", "DELETE"]
          && !unlessNull(body.?error).hasValue()
        emit:
          type: team-membership-changed
          data:
            team: ${escape(body.resourcePath.split("/groups/")[1])}
            origin: keycloak
            members:
              # The path is users/U/groups/G. The id of a federated user holds colons.
              - subject: user:${escape(body.resourcePath.split("/groups/")[0].substring(6))}
                role: '${body.operationType == "CREATE" ? "member" : "none"}'

      - when: >-
          body.resourceType == "USER" && body.operationType == "DELETE"
          && body.resourcePath.matches("^users/[^/]+$") && !unlessNull(body.?error).hasValue()
        emit:
          type: resource-deleted
          data:
            resource: user:${escape(body.resourcePath.split("/")[1])}

      # An update may name only some fields. One that does not name `enabled` says nothing of it.
      - when: >-
          body.resourceType == "USER" && body.operationType == "UPDATE"
          && body.resourcePath.matches("^users/[^/]+$") && !unlessNull(body.?error).hasValue()
          && unlessNull(parseJSON(body.representation).?enabled).hasValue()
        emit:
          type: subject-status-changed
          data:
            subject: user:${escape(body.resourcePath.split("/")[1])}
            status: '${parseJSON(body.representation).enabled ? "active" : "suspended"}'

      - when: >-
          body.resourceType == "GROUP" && body.operationType == "DELETE"
          && body.resourcePath.matches("^groups/[^/]+$") && !unlessNull(body.?error).hasValue()
        emit:
          type: resource-deleted
          data:
            resource: team:${escape(body.resourcePath.split("/")[1])}

tests:
  - name: a user joins a group
    body:
      time: 1772359200123
      resourceType: GROUP_MEMBERSHIP
      operationType: CREATE
      resourcePath: users/7d1e/groups/42ab
      representation: '{"id": "42ab", "name": "platform", "path": "/platform"}'
    emits:
      - type: team-membership-changed
        time: 2026-03-01T10:00:00.123Z
        data: {team: 42ab, origin: keycloak, members: [{subject: "user:7d1e", role: member}]}

  - name: a federated user leaves a group
    body:
      time: 1772359260000
      resourceType: GROUP_MEMBERSHIP
      operationType: DELETE
      resourcePath: users/f:9c:anne/groups/42ab
    emits:
      - type: team-membership-changed
        data: {team: 42ab, origin: keycloak, members: [{subject: "user:f%3A9c%3Aanne", role: none}]}

  - name: a join that failed
    body:
      time: 1772359200000
      resourceType: GROUP_MEMBERSHIP
      operationType: CREATE
      resourcePath: users/7d1e/groups/42ab
      error: unknown_error
    emits: []

  - name: a user is deleted
    body: {time: 1772359320000, resourceType: USER, operationType: DELETE, resourcePath: users/7d1e}
    emits:
      - {type: resource-deleted, data: {resource: "user:7d1e"}}

  - name: to unlink an identity provider deletes no user
    body:
      time: 1772359320000
      resourceType: USER
      operationType: DELETE
      resourcePath: users/7d1e/federated-identity/github
    emits: []

  - name: a user is disabled
    body: &update
      time: 1772359380000
      resourceType: USER
      operationType: UPDATE
      resourcePath: users/7d1e
      representation: '{"enabled": false}'
    emits:
      - {type: subject-status-changed, data: {subject: "user:7d1e", status: suspended}}

  - name: a user is enabled
    body: {<<: *update, representation: '{"id": "7d1e", "username": "anne", "enabled": true}'}
    emits:
      - {type: subject-status-changed, data: {subject: "user:7d1e", status: active}}

  - name: a partial update enables nobody
    body: {<<: *update, representation: '{"firstName": "Anne"}'}
    emits: []

  - name: an update with no representation may be a disabling
    body: {time: 1772359380000, resourceType: USER, operationType: UPDATE, resourcePath: users/7d1e}
    error: "no such key: representation"

  - name: a group is deleted
    body:
      {time: 1772359440000, resourceType: GROUP, operationType: DELETE, resourcePath: groups/42ab}
    emits:
      - {type: resource-deleted, data: {resource: "team:42ab"}}

  - name: a change to a client
    body:
      {time: 1772359500000, resourceType: CLIENT, operationType: UPDATE, resourcePath: clients/5e}
    emits: []
