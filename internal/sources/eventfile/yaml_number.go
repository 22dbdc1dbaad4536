package eventfile

import (
	"cmp"
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

// maxNumberBytes is enough for the largest double in binary.
const maxNumberBytes = 1100

var (
	// decimal has the sign, the whole part, the fraction and the exponent.
	decimal = regexp.MustCompile(`^(?:\+|(-))?(\d*)(?:\.(\d*))?([eE][-+]?\d+)?$`)
	// plainNumber also fits one that the YAML library takes for text, since it is too large.
	plainNumber = regexp.MustCompile(`^[-+]?(?:(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:[eE][-+]?\d+)?|` +
		`0x[\da-fA-F_]+|0o[0-7_]+|0b[01_]+)$`)
	// octal is a number that YAML 1.1 and 1.2 read differently, such as 010.
	octal = regexp.MustCompile(`^[-+]?0+[1-7][0-7]+$`)
)

func isNumber(node *yaml.Node) bool {
	tag := node.ShortTag()
	isPlain := node.Style == 0
	return tag == "!!int" || tag == "!!float" || (isPlain && plainNumber.MatchString(node.Value))
}

// number writes a YAML number as JSON with all its digits, so that the parser of events can tell
// whether it keeps its value.
func number(node *yaml.Node) (jsontext.Value, error) {
	text := strings.ReplaceAll(node.Value, "_", "")
	if octal.MatchString(text) {
		return nil, fmt.Errorf("the number %.40s on line %d may be octal or decimal: "+
			"leave out the leading zero, or put it in quotes", node.Value, node.Line)
	}
	if parts := decimal.FindStringSubmatch(text); parts != nil && parts[2]+parts[3] != "" {
		written := parts[1] + cmp.Or(strings.TrimLeft(parts[2], "0"), "0")
		if parts[3] != "" {
			written += "." + parts[3]
		}
		return jsontext.Value(written + parts[4]), nil
	}
	if len(text) <= maxNumberBytes {
		if whole, ok := new(big.Int).SetString(text, 0); ok {
			return whole.Append(nil, 10), nil
		}
	}
	return nil, fmt.Errorf("%.40q on line %d is not a number that JSON can hold: "+
		"write a finite one, or put it in quotes", node.Value, node.Line)
}
