package oracle

import (
	"encoding/base64"
	"math/rand/v2"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
)

// otherLayouts are those of Python's strftime, Postgres, Java, Go and ISO 8601's basic format.
var otherLayouts = []string{
	"2006-01-02T15:04:05.000000000-0700",
	"2006-01-02 15:04:05.999999999-07",
	"2006-01-02T15:04:05.999999999-07:00[Etc/GMT+5]",
	"2006-01-02 15:04:05.999999999 -0700 MST",
	"20060102T150405,000000000-0700",
}

// OtherForm writes an event in one of the forms that the first release rejects.
func OtherForm(random *rand.Rand, event events.Event) (map[string][]string, []byte, error) {
	data, err := json.Marshal(event.Data)
	if err != nil {
		return nil, nil, err
	}
	attributes := map[string]string{"id": event.ID, "source": event.Source, "type": event.Type()}
	if !event.Time.IsZero() {
		layout := otherLayouts[random.IntN(len(otherLayouts))]
		attributes["time"] = event.Time.In(time.FixedZone("EST", -5*60*60)).Format(layout)
	}
	header := map[string][]string{}
	if random.IntN(2) == 0 {
		for name, value := range attributes {
			header["ce-"+name] = []string{`"` + url.PathEscape(value) + `"`}
		}
		return header, data, nil
	}
	attributes["data_base64"] = base64.StdEncoding.EncodeToString(data)
	body, err := json.Marshal(attributes)
	return header, body, err
}
