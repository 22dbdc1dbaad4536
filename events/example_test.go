package events_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// Build an event, and encode it as the body of a message.
func ExampleEvent() {
	event := events.Event{
		ID:     "41",
		Source: "admin-ui",
		Time:   time.Date(2026, 5, 4, 9, 30, 0, 0, time.UTC),
		Data: events.GrantChanged{
			Subject:  "team:support",
			Relation: "read",
			Resource: "knowledge_base:wiki",
			Action:   events.ActionGrant,
		},
	}
	body, err := json.MarshalIndent(event, "", "  ")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(body))
	// Output:
	// {
	//   "specversion": "1.0",
	//   "id": "41",
	//   "source": "admin-ui",
	//   "type": "grant-changed",
	//   "time": "2026-05-04T09:30:00Z",
	//   "data": {
	//     "subject": "team:support",
	//     "relation": "read",
	//     "resource": "knowledge_base:wiki",
	//     "action": "grant"
	//   }
	// }
}

// A field that is left out changes nothing. Clearing one is a different thing to say.
func ExampleDatasourceCreated() {
	for _, data := range []events.DatasourceCreated{
		{DatasourceID: "wiki"},
		{DatasourceID: "wiki", Owner: events.HeldBy("team:docs")},
		{DatasourceID: "wiki", Owner: events.Nobody(), SharedWith: []string{}},
	} {
		body, err := json.Marshal(data)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(string(body))
	}
	// Output:
	// {"datasource_id":"wiki"}
	// {"datasource_id":"wiki","owner":"team:docs"}
	// {"datasource_id":"wiki","owner":null,"shared_with":[]}
}

// An event is published on the subject of its type.
func ExampleNamespace_EventSubject() {
	event := events.Event{Data: events.DatasourceDeleted{DatasourceID: "wiki"}}
	fmt.Println(events.DefaultNamespace.EventSubject(event.Type()))
	fmt.Println(events.Namespace("staging").EventSubject(event.Type()))
	// Output:
	// tuplesync.events.datasource-deleted
	// staging.events.datasource-deleted
}

func ExampleParse() {
	event, err := events.Parse([]byte(`{"id": "1", "source": "ui", "type": "team-status-changed",
		"data": {"team": "ops", "status": "archived"}}`))
	if err != nil {
		log.Fatal(err)
	}
	if changed, ok := event.Data.(events.TeamStatusChanged); ok {
		fmt.Println(changed.Team, "is", changed.Status)
	}
	// Output: ops is archived
}

// A rejection names the field, its value and the remedy. The event still has its id.
func ExampleParse_rejected() {
	event, err := events.Parse([]byte(`{"id": "1", "source": "ui", "type": "team-status-changed",
		"data": {"team": "ops", "status": "gone"}}`))
	fmt.Println(err)

	var invalid *events.InvalidError
	if errors.As(err, &invalid) {
		fmt.Println("mend", invalid.Field, "of event", event.ID)
	}
	// Output:
	// data.status "gone" is unknown: use one of active, archived
	// mend data.status of event 1
}

// A revoke can be applied and still leave the access in place. Its receipt then has a warning.
func ExampleReceipt() {
	body := []byte(`{"id": "42", "outcome": "applied", "warnings": [{"code": "still-granted",
		"message": "user:anne member team:a stays, since the origin \"okta\" also gives it"}]}`)
	var receipt events.Receipt
	if err := json.Unmarshal(body, &receipt); err != nil {
		log.Fatal(err)
	}
	fmt.Println(receipt.Outcome)
	for _, warning := range receipt.Warnings.All() {
		if warning.Code == events.StillGranted {
			fmt.Println(warning.Message)
		}
	}
	// Output:
	// applied
	// user:anne member team:a stays, since the origin "okta" also gives it
}

// A cache drops each answer that a bust covers.
func ExampleBust_Covers() {
	body := []byte(`{"specversion": "1.0", "id": "7", "source": "tuplesync", "type": "cache-bust",
		"data": {"store_id": "01J", "subjects": ["user:anne"], "types": ["agent"], "all": false}}`)
	var event events.BustEvent
	if err := json.Unmarshal(body, &event); err != nil {
		// A bust that can't be read may have covered anything.
		event.Data = events.Bust{All: true}
	}
	fmt.Println("anne on a knowledge base:", event.Data.Covers("user:anne", "knowledge_base"))
	fmt.Println("bob on a knowledge base:", event.Data.Covers("user:bob", "knowledge_base"))
	fmt.Println("bob on an agent:", event.Data.Covers("user:bob", "agent"))
	// Output:
	// anne on a knowledge base: true
	// bob on a knowledge base: false
	// bob on an agent: true
}
