package outbox

import (
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// encode makes the same message of a row each time, whichever replica reads it.
func encode(namespace events.Namespace, collection string, row bson.Raw) (*nats.Msg, error) {
	attributes := map[string]any{"id": mongosource.RowID(row), "source": "outbox/" + collection}
	if id, ok := row.Lookup("_id").ObjectIDOK(); ok {
		// An ObjectId has whole seconds, and ends in a counter that orders one process's rows within them.
		attributes["time"] = id.Timestamp().Add(time.Duration(id[9])<<16 | time.Duration(id[10])<<8 | time.Duration(id[11])).UTC()
	}
	for _, name := range []string{"specversion", "id", "source", "type", "time", "traceparent", "data"} {
		field, err := row.LookupErr(name)
		if err != nil || field.Type == bson.TypeNull {
			continue
		}
		if attributes[name], err = plain(field); err != nil {
			return nil, fmt.Errorf("%s holds %w: use text, numbers, booleans, dates, lists and documents", name, err)
		}
	}
	body, err := json.Marshal(attributes)
	if err != nil {
		return nil, fmt.Errorf("the row cannot be written as JSON (%w): mend that value", err)
	}
	event, err := events.Parse(body)
	if err != nil {
		return nil, err
	}
	return publish.Encode(namespace, event)
}

func plain(value bson.RawValue) (any, error) {
	switch value.Type {
	case bson.TypeNull:
		return nil, nil
	case bson.TypeString:
		return value.StringValue(), nil
	case bson.TypeBoolean:
		return value.Boolean(), nil
	case bson.TypeInt32, bson.TypeInt64:
		return value.AsInt64(), nil
	case bson.TypeDouble:
		return value.Double(), nil
	case bson.TypeDateTime:
		return value.Time().UTC(), nil
	case bson.TypeObjectID:
		return value.ObjectID().Hex(), nil
	case bson.TypeArray, bson.TypeEmbeddedDocument:
		return plainChildren(value)
	default:
		return nil, fmt.Errorf("a value of the type %s", value.Type)
	}
}

// plainChildren reads an array as the document that it is stored as.
func plainChildren(value bson.RawValue) (any, error) {
	elements, err := bson.Raw(value.Value).Elements()
	if err != nil {
		return nil, fmt.Errorf("a damaged value (%w)", err)
	}
	list, object := make([]any, len(elements)), map[string]any{}
	for i, element := range elements {
		if list[i], err = plain(element.Value()); err != nil {
			return nil, err
		}
		object[element.Key()] = list[i]
	}
	if value.Type == bson.TypeArray {
		return list, nil
	}
	return object, nil
}
