package events

import (
	"strconv"
	"strings"
)

func readData(eventType string, top object) Data {
	switch eventType {
	case TypeDatasourceCreated:
		return readDatasourceCreated(top.child("data", "datasource_id", "creator", "owner", "shared_with", "origin"))
	case TypeDatasourceDeleted:
		return DatasourceDeleted{DatasourceID: top.child("data", "datasource_id").checked("datasource_id", checkID)}
	case TypeTeamMembershipChanged:
		return readMembership(top.child("data", "team", "members", "complete", "origin"))
	case TypeGrantChanged:
		data := top.child("data", "subject", "relation", "resource", "action", "origin", "condition")
		return GrantChanged{
			Subject:   data.checked("subject", checkSubject),
			Relation:  data.checked("relation", checkRelation),
			Resource:  data.checked("resource", checkObject),
			Action:    word(data, "action", ActionGrant, ActionRevoke),
			Origin:    data.label("origin", false),
			Condition: readCondition(data),
		}
	case TypeTeamStatusChanged:
		data := top.child("data", "team", "status")
		return TeamStatusChanged{Team: data.checked("team", checkID), Status: word(data, "status", StatusActive, StatusArchived)}
	case TypeResourceDeleted:
		return ResourceDeleted{Resource: top.child("data", "resource").checked("resource", checkObject)}
	case TypeTupleAdopted:
		data := top.child("data", "user", "relation", "object", "action", "condition")
		return TupleAdopted{
			User:      data.checked("user", checkTupleUser),
			Relation:  data.checked("relation", checkRelation),
			Object:    data.checked("object", checkObject),
			Action:    word(data, "action", ActionGrant, ActionRevoke),
			Condition: readCondition(data),
		}
	case TypeDeadLetterDropped:
		return DeadLetterDropped{Message: top.child("data", "message").label("message", true)}
	}
	top.fail("type", eventType, "is unknown", "use one of "+strings.Join(Types(), ", "))
	return nil
}

func readDatasourceCreated(data object) DatasourceCreated {
	created := DatasourceCreated{
		DatasourceID: data.checked("datasource_id", checkID),
		Creator:      readHolder(data, "creator"),
		Owner:        readHolder(data, "owner"),
		Origin:       data.label("origin", false),
	}
	if _, present := data.values["shared_with"]; present {
		items := data.list("shared_with", "send the whole list, [] to un-share, or leave the key out to change nothing")
		created.SharedWith = make([]string, len(items))
		for i, item := range items {
			created.SharedWith[i] = data.check("shared_with["+strconv.Itoa(i)+"]", item, checkSubject)
		}
	}
	return created
}

func readHolder(data object, key string) Holder {
	switch value, present := data.values[key]; {
	case !present:
		return Holder{}
	case value == nil:
		return Nobody()
	}
	return HeldBy(data.checked(key, checkSubject))
}

func readMembership(data object) TeamMembershipChanged {
	changed := TeamMembershipChanged{
		Team:     data.checked("team", checkID),
		Complete: data.flag("complete"),
		Origin:   data.label("origin", false),
	}
	items := data.list("members", `send a list such as [{"subject": "user:anne", "role": "member"}]`)
	changed.Members = make([]Member, len(items))
	for i, item := range items {
		member := data.nested("members["+strconv.Itoa(i)+"]", item, "subject", "role")
		changed.Members[i] = Member{
			Subject: member.checked("subject", checkSubject),
			Role:    word(member, "role", RoleMember, RoleAdmin, RoleNone),
		}
	}
	return changed
}

func readCondition(data object) *Condition {
	if data.values["condition"] == nil {
		return nil
	}
	fields := data.child("condition", "name", "context")
	condition := &Condition{Name: fields.checked("name", checkConditionName)}
	switch context := fields.values["context"].(type) {
	case nil:
	case map[string]any:
		if len(context) > 0 {
			condition.Context = context
		}
	default:
		fields.fail("context", "", "is "+describe(context), "send an object of the condition's parameters")
	}
	return condition
}
