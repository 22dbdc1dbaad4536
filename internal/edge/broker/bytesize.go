package broker

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// byteUnits reads each unit as Kubernetes does.
var byteUnits = map[string]int64{
	"":  1,
	"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
}

// ByteSize is a setting such as 1048576, 500MB or 2GiB.
type ByteSize int64

// UnmarshalText reads "" as 0.
func (s *ByteSize) UnmarshalText(text []byte) error {
	lower := strings.ToLower(strings.TrimSpace(string(text)))
	if lower == "" {
		*s = 0
		return nil
	}
	unit := strings.TrimLeft(lower, "0123456789")
	count, err := strconv.ParseInt(strings.TrimSuffix(lower, unit), 10, 64)
	factor, known := byteUnits[strings.TrimSuffix(strings.TrimSpace(unit), "b")]
	if err != nil || !known || count > math.MaxInt64/factor {
		return fmt.Errorf("%.40q is not a size: write a whole number of bytes, "+
			"or one with a unit, such as 500MB or 2GiB", text)
	}
	*s = ByteSize(count * factor)
	return nil
}
