package outbox

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
)

// eventOf encodes a deletion's row, with some fields added or replaced, and parses the message.
func eventOf(t *testing.T, fields bson.M) (events.Event, error) {
	document := bson.M{"type": "datasource-deleted", "data": bson.M{"datasource_id": "x"}}
	for name, value := range fields {
		document[name] = value
	}
	row, err := bson.Marshal(document)
	require.NoError(t, err)
	message, err := encode(events.DefaultNamespace, "changes", row)
	if err != nil {
		return events.Event{}, err
	}
	return events.Parse(message.Data)
}

func TestARowTakesWhatItLacksFromItsID(t *testing.T) {
	id, err := bson.ObjectIDFromHex("69a42a400000000000010203")
	require.NoError(t, err)
	event, err := eventOf(t, bson.M{"_id": id, "source": nil, "private": bson.Binary{}})
	require.NoError(t, err)
	assert.Equal(t, id.Hex(), event.ID)
	assert.Equal(t, "outbox/changes", event.Source)
	assert.Equal(t, time.Unix(0x69a42a40, 0x010203).UTC(), event.Time.UTC())
	assert.Equal(t, events.DatasourceDeleted{DatasourceID: "x"}, event.Data)

	event, err = eventOf(t, bson.M{"_id": 7})
	require.NoError(t, err)
	assert.Equal(t, "7", event.ID)
	assert.Zero(t, event.Time)
}

func TestARowsOwnFieldsWin(t *testing.T) {
	at := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	fields := bson.M{"_id": bson.NewObjectID(), "id": "mine", "source": "app", "time": at}
	event, err := eventOf(t, fields)
	require.NoError(t, err)
	assert.Equal(t, "mine", event.ID)
	assert.Equal(t, "app", event.Source)
	assert.Equal(t, at, event.Time.UTC())
}

func TestListsAndDocumentsKeepTheirShape(t *testing.T) {
	members := bson.A{bson.M{"subject": "user:anne", "role": "admin"}}
	data := bson.M{"team": "t", "members": members, "complete": true}
	event, err := eventOf(t, bson.M{"_id": 1, "type": "team-membership-changed", "data": data})
	require.NoError(t, err)
	assert.Equal(t, events.TeamMembershipChanged{
		Team:     "t",
		Members:  []events.Member{{Subject: "user:anne", Role: events.RoleAdmin}},
		Complete: true,
	}, event.Data)
}

func TestARowThatIsNoEventSaysWhy(t *testing.T) {
	for want, fields := range map[string]bson.M{
		"data holds a value of the type binary": {"_id": 1, "data": bson.A{bson.Binary{}}},
		"cannot be written as JSON":             {"_id": 1, "source": "caf\xe9"},
		"type is missing":                       {"_id": 1, "type": nil},
	} {
		_, err := eventOf(t, fields)
		assert.ErrorContains(t, err, want)
	}
}
