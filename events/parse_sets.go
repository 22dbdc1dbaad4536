package events

import (
	"fmt"
	"math"
	"strconv"
)

func readGrantsSet(top object) GrantsSet {
	top.needs(setsFormat)
	data := top.child("data", "resource", "grants", "origin", "part")
	return GrantsSet{
		Resource: data.checked("resource", checkObject),
		Grants:   readLists(data),
		Origin:   data.label("origin", optional),
		Part:     readPart(top, data),
	}
}

// readLists reads each relation's list of subjects. MaxListItems holds for them all together.
func readLists(data object) map[string][]string {
	lists := data.values.get("grants")
	if lists.kind() != kindObject {
		const remedy = `send each relation's whole list, such as {"parent": ["folder:b"]}`
		data.fail("grants", "", "is "+lists.describe(), remedy)
		return nil
	}
	const remedy = "send the whole list, [] for nobody, or leave the relation out to change nothing"
	grants := make(map[string][]string, lists[0].length)
	total := 0
	for _, list := range lists.children() {
		relation := string(list[0].key)
		if problem, remedy := checkRelation(relation); problem != "" {
			data.fail("grants", relation, problem, remedy)
			return nil
		}
		grants[relation] = data.subjects("grants."+relation, list, remedy)
		total += len(grants[relation])
	}
	if total > MaxListItems && !data.unlimited {
		problem := fmt.Sprintf("has %d subjects, past the limit of %d", total, MaxListItems)
		data.fail("grants", "", problem, "send them in parts")
	}
	return grants
}

func readPart(top, data object) Part {
	field := data.values.get("part")
	if field == nil {
		return Part{}
	}
	// Earlier workers reject the key, even with null.
	data.needs(setsFormat)
	if field.kind() == kindNull {
		return Part{}
	}
	fields := data.child("part", "number", "count")
	count := fields.ordinal("count", MaxParts)
	part := Part{Number: fields.ordinal("number", count), Count: count}
	if readTime(top, "time").IsZero() {
		top.fail("time", "", "is missing in a part", "give every part of the list the same time")
	}
	return part
}

// ordinal reads a whole number from 1 to highest.
func (o object) ordinal(key string, highest int) int {
	field := o.values.get(key)
	if field.kind() == kindNumber {
		number := field.number()
		if number >= 1 && number <= float64(highest) && number == math.Trunc(number) {
			return int(number)
		}
	}
	o.fail(key, "", "is "+field.describe(), "send a whole number from 1 to "+strconv.Itoa(highest))
	return 0
}
