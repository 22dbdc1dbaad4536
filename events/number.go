package events

import (
	"math"
	"strconv"
	"strings"
)

// checkNumbers suspects a number in a condition's context that would change, since OpenFGA stores
// each as a double.
func checkNumbers(data object, keeps func(written string, stored float64) bool) {
	context := data.values.get("condition").get("context")
	for _, parameter := range context.children() {
		for i, part := range parameter {
			if part.kind != kindNumber {
				continue
			}
			written, stored := string(part.text), parameter[i:].number()
			if keeps(written, stored) {
				continue
			}
			const remedy = "send a whole number as text in quotes, which OpenFGA reads exactly, " +
				"and round any other to 15 digits"
			key := "condition.context." + clip(string(parameter[0].key))
			data.suspect(key, written, "would change, since OpenFGA keeps it as a double", remedy)
		}
	}
}

// keepsDigits reports whether a number is read back as it was written, as 0.1 is.
func keepsDigits(written string, stored float64) bool {
	return significant(written) == significant(strconv.FormatFloat(stored, 'e', -1, 64))
}

// keepsValue also requires the double to be exact wherever OpenFGA may make an integer of it.
// 1152921504606847000 is read back as it was written, and yet is compared as 2^60.
func keepsValue(written string, stored float64) bool {
	if !keepsDigits(written, stored) {
		return false
	}
	if size := math.Abs(stored); size <= 1<<53 || size > 1<<64 {
		return true
	}
	return significant(written) == significant(strconv.FormatFloat(stored, 'f', 0, 64))
}

// significant returns a number's digits, without zeros at either end. That is enough to compare it
// with its nearest double, and costs nothing for a huge exponent.
func significant(number string) string {
	mantissa, _, _ := strings.Cut(strings.ToLower(number), "e")
	return strings.Trim(strings.Replace(mantissa, ".", "", 1), "-0")
}
