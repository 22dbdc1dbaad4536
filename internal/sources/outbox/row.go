package outbox

import (
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// attributeNames has the fields of a row that go into its event.
var attributeNames = []string{
	"specversion", "id", "source", "type", "time", "traceparent", "data", "data_base64",
}

// encode makes the same message of a row each time, whichever replica reads it.
func encode(namespace events.Namespace, collection string, row bson.Raw) (*nats.Msg, error) {
	attributes := map[string]any{"id": mongosource.RowID(row), "source": "outbox/" + collection}
	if id, ok := row.Lookup("_id").ObjectIDOK(); ok {
		attributes["time"] = timeOf(id)
	}
	if contentType, ok := row.Lookup("datacontenttype").StringValueOK(); ok {
		attributes["datacontenttype"] = contentType
	}
	for _, name := range attributeNames {
		field, err := row.LookupErr(name)
		if err != nil || field.Type == bson.TypeNull {
			continue
		}
		attributes[name], err = plain(field)
		if err != nil {
			return nil, fmt.Errorf("%s holds %w: "+
				"use text, numbers, booleans, dates, lists and documents, with each key once",
				name, err)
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

// timeOf returns when a row was made. An ObjectId has only whole seconds, but it ends in a counter.
// Taken as nanoseconds, that keeps one process's rows in order within a second.
func timeOf(id bson.ObjectID) time.Time {
	counter := time.Duration(id[9])<<16 | time.Duration(id[10])<<8 | time.Duration(id[11])
	return id.Timestamp().Add(counter).UTC()
}

// plain turns a BSON value into one that JSON can hold.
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
	case bson.TypeDecimal128:
		// It keeps its digits, so that the parser can tell whether a double would.
		return jsontext.Value(value.Decimal128().String()), nil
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

// plainChildren converts an array or a document. BSON stores both alike.
func plainChildren(value bson.RawValue) (any, error) {
	elements, err := bson.Raw(value.Value).Elements()
	if err != nil {
		return nil, fmt.Errorf("a damaged value (%w)", err)
	}
	list := make([]any, len(elements))
	object := map[string]any{}
	for i, element := range elements {
		list[i], err = plain(element.Value())
		if err != nil {
			return nil, err
		}
		if _, repeated := object[element.Key()]; repeated && value.Type != bson.TypeArray {
			return nil, fmt.Errorf("the key %.40q twice", element.Key())
		}
		object[element.Key()] = list[i]
	}
	if value.Type == bson.TypeArray {
		return list, nil
	}
	return object, nil
}
