package events

import (
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

// Public is the subject that means every user. It and PublicOf are the only ways to get a wildcard.
const Public = "public"

// PublicOf returns the subject that means everyone of one type, such as "public/employee".
func PublicOf(subjectType string) string { return Public + "/" + subjectType }

// PublicType returns the type in a subject that PublicOf made. The bare Public is not one.
func PublicType(subject string) (subjectType string, ok bool) {
	word, subjectType, found := strings.Cut(subject, "/")
	// With a colon it is an ordinary type:id, whose type holds a slash.
	if !found || !strings.EqualFold(word, Public) || strings.Contains(subjectType, ":") {
		return "", false
	}
	return subjectType, true
}

// DefaultOrigin vouches for a fact whose event names no origin.
const DefaultOrigin = "manual"

// Role is a subject's standing in a team.
type Role string

// The roles, least first.
const (
	RoleNone   Role = "none"
	RoleMember Role = "member"
	RoleAdmin  Role = "admin"
)

// Action says whether access is given or taken.
type Action string

// The actions.
const (
	ActionGrant  Action = "grant"
	ActionRevoke Action = "revoke"
)

// Status says whether the grants of a team, or of a subject, are in force.
type Status string

// The statuses. A team is archived, and a subject suspended.
const (
	StatusActive    Status = "active"
	StatusArchived  Status = "archived"
	StatusSuspended Status = "suspended"
)

// DatasourceCreated announces a datasource. Send it again to transfer or
// re-share: a field left at its zero value changes nothing.
type DatasourceCreated struct {
	DatasourceID string `json:"datasource_id"`
	Creator      Holder `json:"creator,omitzero"`
	Owner        Holder `json:"owner,omitzero"`
	// SharedWith is the origin's whole list of readers. Nil changes nothing,
	// while an empty, non-nil list un-shares.
	SharedWith []string `json:"shared_with,omitzero"`
	Origin     string   `json:"origin,omitempty"`
}

// DatasourceDeleted ends every earlier fact about a datasource.
type DatasourceDeleted struct {
	DatasourceID string `json:"datasource_id"`
}

// TeamMembershipChanged sets roles in a team, for one origin.
type TeamMembershipChanged struct {
	Team    string   `json:"team"`
	Members []Member `json:"members"`
	// Complete gives everyone who is not listed the role none in this origin.
	Complete bool   `json:"complete,omitzero"`
	Origin   string `json:"origin,omitempty"`
	Part     Part   `json:"part,omitzero"`
}

// Part places an event in a complete list that takes several. Its zero value is a whole list.
// The parts of a list have one source, time, origin, object and Count. Split makes them.
type Part struct {
	// Number counts from 1.
	Number int `json:"number"`
	Count  int `json:"count"`
}

// Member is one subject's role.
type Member struct {
	Subject string `json:"subject"`
	Role    Role   `json:"role"`
	// ExpiresAt is when the role ends by itself. The zero time is never.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

// GrantChanged gives or takes one relation on one resource, for one origin.
type GrantChanged struct {
	Subject   string     `json:"subject"`
	Relation  string     `json:"relation"`
	Resource  string     `json:"resource"`
	Action    Action     `json:"action"`
	Origin    string     `json:"origin,omitempty"`
	Condition *Condition `json:"condition,omitzero"`
	// ExpiresAt is when the grant ends by itself. The zero time is never.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

// GrantsSet states who has some relations on one resource, for one origin.
type GrantsSet struct {
	Resource string `json:"resource"`
	// Grants has the origin's whole list of subjects for each relation. An empty or nil list ends
	// all of them, and a relation that is left out does not change.
	Grants map[string][]string `json:"grants"`
	Origin string              `json:"origin,omitempty"`
	Part   Part                `json:"part,omitzero"`
}

// Condition names one of the model's conditions, and the context stored with the tuple.
type Condition struct {
	Name    string         `json:"name"`
	Context map[string]any `json:"context,omitempty"`
}

// TeamStatusChanged archives a team or makes it active again.
type TeamStatusChanged struct {
	Team   string `json:"team"`
	Status Status `json:"status"`
}

// SubjectStatusChanged suspends a subject or makes it active again.
type SubjectStatusChanged struct {
	// Subject is one type:id.
	Subject string `json:"subject"`
	Status  Status `json:"status"`
}

// ResourceDeleted ends every earlier fact that names an object other than a datasource.
type ResourceDeleted struct {
	Resource string `json:"resource"`
}

// TupleAdopted records a change that was made straight in OpenFGA. It names an
// exact tuple, which no alias or rule rewrites. tuplesync publishes it itself.
type TupleAdopted struct {
	User      string     `json:"user"`
	Relation  string     `json:"relation"`
	Object    string     `json:"object"`
	Action    Action     `json:"action"`
	Condition *Condition `json:"condition,omitzero"`
}

// DeadLetterDropped keeps an event rejected after its dead letter is gone, even
// in a ledger that is rebuilt from the stream. tuplesync publishes it itself.
type DeadLetterDropped struct {
	// Message is the fingerprint of the rejected stream message.
	Message string `json:"message"`
}

// EventType implements Data.
func (DatasourceCreated) EventType() string { return TypeDatasourceCreated }

// EventType implements Data.
func (DatasourceDeleted) EventType() string { return TypeDatasourceDeleted }

// EventType implements Data.
func (TeamMembershipChanged) EventType() string { return TypeTeamMembershipChanged }

// EventType implements Data.
func (GrantChanged) EventType() string { return TypeGrantChanged }

// EventType implements Data.
func (GrantsSet) EventType() string { return TypeGrantsSet }

// EventType implements Data.
func (TeamStatusChanged) EventType() string { return TypeTeamStatusChanged }

// EventType implements Data.
func (SubjectStatusChanged) EventType() string { return TypeSubjectStatusChanged }

// EventType implements Data.
func (ResourceDeleted) EventType() string { return TypeResourceDeleted }

// EventType implements Data.
func (TupleAdopted) EventType() string { return TypeTupleAdopted }

// EventType implements Data.
func (DeadLetterDropped) EventType() string { return TypeDeadLetterDropped }

// Holder is a datasource's creator or owner. Its zero value leaves the field out.
type Holder struct {
	subject string
	cleared bool
	present bool
}

// HeldBy names the holder.
func HeldBy(subject string) Holder { return Holder{subject: subject, present: true} }

// Nobody clears the holder.
func Nobody() Holder { return Holder{cleared: true, present: true} }

// Subject returns the holder, "" when it is cleared, and whether the event speaks of it at all.
func (h Holder) Subject() (subject string, present bool) { return h.subject, h.present }

// MarshalJSON writes the subject, or null for Nobody.
func (h Holder) MarshalJSON() ([]byte, error) {
	if h.cleared {
		return []byte("null"), nil
	}
	return json.Marshal(h.subject)
}
