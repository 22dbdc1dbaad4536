package events

import (
	"encoding/base64"
	"reflect"
	"strings"
)

// withPayload returns the attributes of a structured event with its data decoded, wherever the
// JSON format lets that be.
func (d *decoder) withPayload(top object) value {
	data, encoded := top.values.get("data"), top.values.get("data_base64")
	hasEncoded := encoded.kind() != kindNull && (encoded.kind() != kindText || encoded.text() != "")
	switch {
	case hasEncoded && data.kind() != kindNull:
		d.compareData(top, data)
		return top.values
	case hasEncoded:
		data = d.decodeBase64(top)
	case data.kind() == kindText:
		data = d.decodeText(top, data)
	default:
		return top.values
	}
	if top.failure != nil {
		return top.values
	}
	top.needs(everyFormFormat)
	return top.values.with("data", data)
}

// compareData takes data beside data_base64 only where they say the same, as they do when an SDK
// has decoded one into the other.
func (d *decoder) compareData(top object, data value) {
	apart := object{values: top.values, findings: &findings{}}
	decoded := d.decodeBase64(apart)
	if apart.failure == nil && reflect.DeepEqual(decoded.plain(), data.plain()) {
		return
	}
	top.suspect("data_base64", "", "comes with data that differs", "send only one of the two")
}

// toStandardBase64 takes the URL alphabet, and the line breaks of MIME and YAML.
var toStandardBase64 = strings.NewReplacer(
	"-", "+", "_", "/", " ", "", "\t", "", "\r", "", "\n", "")

func (d *decoder) decodeBase64(top object) value {
	const key = "data_base64"
	text := top.text(key, required)
	contentType := readContentType(top)
	unpadded := strings.TrimRight(toStandardBase64.Replace(text), "=")
	body, err := base64.RawStdEncoding.DecodeString(unpadded)
	if err != nil {
		top.fail(key, text, "is not Base64", "encode the data's JSON, or send that as data")
	}
	if top.failure != nil {
		return nil
	}
	return d.decodeDeclared(top, key, body, []string{contentType})
}

// decodeText reads data that is a string. Under a JSON content type, or none, the format forbids
// reading JSON out of one. The Go SDK writes one for a type that ends in +json all the same.
func (d *decoder) decodeText(top object, data value) value {
	switch mediaType(readContentType(top)) {
	case "", "application/json", "text/json":
		const remedy = "send the object itself, and not its JSON in quotes"
		top.fail("data", "", "is "+data.describe(), remedy)
		return nil
	}
	return d.decodeDeclared(top, "data", data[0].text, nil)
}

// readContentType fails for a type that says that the data is something other than JSON.
func readContentType(top object) string {
	const key = "datacontenttype"
	contentType := top.values.get(key).text()
	if contentType == "" {
		return ""
	}
	media := mediaType(contentType)
	isJSON := strings.HasSuffix(media, "/json") || strings.HasSuffix(media, "+json")
	// SDKs give these two to any string or bytes.
	if !isJSON && media != "text/plain" && media != "application/octet-stream" {
		top.fail(key, contentType, "is not JSON", "send the data as application/json")
	}
	return contentType
}

func mediaType(contentType string) string {
	media, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(media))
}
