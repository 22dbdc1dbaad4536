package events

import (
	"strconv"
	"strings"
)

// readData reads the data of an event. Each type's reader first lists the keys that its data may
// have. It then reads them in order, and the first that fails is the reason for the rejection.
func readData(eventType string, top object) Data {
	switch eventType {
	case TypeDatasourceCreated:
		return readDatasourceCreated(top)
	case TypeDatasourceDeleted:
		data := top.child("data", "datasource_id")
		return DatasourceDeleted{DatasourceID: data.checked("datasource_id", checkID)}
	case TypeTeamMembershipChanged:
		return readMembership(top)
	case TypeGrantChanged:
		return readGrant(top)
	case TypeGrantsSet:
		return readGrantsSet(top)
	case TypeTeamStatusChanged:
		return readTeamStatus(top)
	case TypeSubjectStatusChanged:
		return readSubjectStatus(top)
	case TypeResourceDeleted:
		data := top.child("data", "resource")
		return ResourceDeleted{Resource: data.checked("resource", checkObject)}
	case TypeTupleAdopted:
		return readAdoption(top)
	case TypeDeadLetterDropped:
		data := top.child("data", "message")
		return DeadLetterDropped{Message: data.label("message", required)}
	}
	top.fail("type", eventType, "is unknown", "use one of "+strings.Join(Types(), ", "))
	return nil
}

func readDatasourceCreated(top object) DatasourceCreated {
	data := top.child("data", "datasource_id", "creator", "owner", "shared_with", "origin")
	created := DatasourceCreated{
		DatasourceID: data.checked("datasource_id", checkID),
		Creator:      readHolder(data, "creator"),
		Owner:        readHolder(data, "owner"),
		Origin:       data.label("origin", optional),
	}
	if data.values.get("shared_with") != nil {
		const remedy = "send the whole list, [] to un-share, or leave the key out to change nothing"
		created.SharedWith = data.subjects("shared_with", data.values.get("shared_with"), remedy)
	}
	return created
}

func readHolder(data object, key string) Holder {
	holder := data.values.get(key)
	switch {
	case holder == nil:
		return Holder{}
	case holder.kind() == kindNull:
		return Nobody()
	}
	return HeldBy(data.subject(key, holder))
}

func readMembership(top object) TeamMembershipChanged {
	data := top.child("data", "team", "members", "complete", "origin", "part")
	changed := TeamMembershipChanged{
		Team:     data.checked("team", checkID),
		Complete: data.flag("complete"),
		Origin:   data.label("origin", optional),
		Part:     readPart(top, data),
	}
	if changed.Part != (Part{}) && !changed.Complete {
		data.fail("complete", "", "is not true in a part",
			"say complete: true, or leave out part if this is not the whole list")
	}
	const remedy = `send a list such as [{"subject": "user:anne", "role": "member"}]`
	items, length := data.list("members", data.values.get("members"), remedy)
	changed.Members = make([]Member, length)
	for i, item := range items.children() {
		place := "members[" + strconv.Itoa(i) + "]"
		changed.Members[i] = readMember(data.nested(place, item, "subject", "role", "expires_at"))
	}
	return changed
}

func readMember(fields object) Member {
	member := Member{
		Subject:   fields.subject("subject", fields.values.get("subject")),
		Role:      word(fields, "role", RoleMember, RoleAdmin, RoleNone),
		ExpiresAt: readExpiry(fields),
	}
	if member.Role == RoleNone {
		refuseExpiry(fields, "the role none")
	}
	return member
}

func readGrant(top object) GrantChanged {
	data := top.child("data",
		"subject", "relation", "resource", "action", "origin", "condition", "expires_at")
	grant := GrantChanged{
		Subject:   data.subject("subject", data.values.get("subject")),
		Relation:  data.checked("relation", checkRelation),
		Resource:  data.checked("resource", checkObject),
		Action:    word(data, "action", ActionGrant, ActionRevoke),
		Origin:    data.label("origin", optional),
		Condition: readCondition(data),
		ExpiresAt: readExpiry(data),
	}
	if grant.Action == ActionRevoke {
		refuseExpiry(data, "a revoke")
	}
	// A revoke stores no condition, so nothing of one can be lost.
	if grant.Action == ActionGrant {
		checkNumbers(data, keepsValue)
	}
	return grant
}

func readSubjectStatus(top object) SubjectStatusChanged {
	top.needs(setsFormat)
	data := top.child("data", "subject", "status")
	return SubjectStatusChanged{
		Subject: data.checked("subject", checkOneSubject),
		Status:  word(data, "status", StatusActive, StatusSuspended),
	}
}

func readTeamStatus(top object) TeamStatusChanged {
	data := top.child("data", "team", "status")
	return TeamStatusChanged{
		Team:   data.checked("team", checkID),
		Status: word(data, "status", StatusActive, StatusArchived),
	}
}

func readAdoption(top object) TupleAdopted {
	data := top.child("data", "user", "relation", "object", "action", "condition")
	adopted := TupleAdopted{
		User:      data.checked("user", checkTupleUser),
		Relation:  data.checked("relation", checkRelation),
		Object:    data.checked("object", checkObject),
		Action:    word(data, "action", ActionGrant, ActionRevoke),
		Condition: readCondition(data),
	}
	// These numbers are doubles already, as OpenFGA printed them.
	if adopted.Action == ActionGrant {
		checkNumbers(data, keepsDigits)
	}
	return adopted
}

func readCondition(data object) *Condition {
	if data.values.get("condition").kind() == kindNull {
		return nil
	}
	fields := data.child("condition", "name", "context")
	condition := &Condition{Name: fields.checked("name", checkConditionName)}
	switch context := fields.values.get("context"); context.kind() {
	case kindNull:
	case kindObject:
		if context[0].length > 0 {
			condition.Context, _ = context.plain().(map[string]any)
		}
	default:
		const remedy = "send an object of the condition's parameters"
		fields.fail("context", "", "is "+context.describe(), remedy)
	}
	return condition
}
