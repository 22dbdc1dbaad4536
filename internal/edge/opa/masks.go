package opa

import (
	"context"
	"slices"
)

// redactions names each field that has a mask, whatever the mask would put in its place. OPA works
// masks out with no row, so one that depends on the row is found apart, and withheld from all.
func (c *Client) redactions(
	ctx context.Context, in input, masks map[string]any, policy *survey,
) ([]string, error) {
	fields := []string{}
	for table, columns := range masks {
		byColumn, isObject := columns.(map[string]any)
		if !isObject {
			fields = append(fields, table)
		}
		for column, mask := range byColumn {
			if !isBlank(mask) {
				fields = append(fields, maskedField(table, column))
			}
		}
	}
	for _, rule := range policy.rowMasks {
		possible, err := c.possibleMasks(ctx, in, policy.rules, rule)
		if err != nil {
			return nil, err
		}
		fields = append(fields, possible...)
	}
	slices.Sort(fields)
	return slices.Compact(fields), nil
}

// isBlank is true of {}, and of {"replace": {}}, which OPA sends where the rule for a mask's value
// does not apply.
func isBlank(mask any) bool {
	object, isObject := mask.(map[string]any)
	if replace, found := object["replace"]; found && len(object) == 1 {
		object, isObject = replace.(map[string]any)
	}
	return isObject && len(object) == 0
}

// maskedField also reads masks.salary.replace, which leaves the table out.
func maskedField(table, column string) string {
	if table != "resource" && column == "replace" {
		return table
	}
	return column
}

func (c *Client) possibleMasks(
	ctx context.Context, in input, all rules, rule path,
) ([]string, error) {
	const queryVariables = 3
	bodies, err := c.partial(ctx, rule.ref()+"[table][column] = mask", in, []string{row})
	if err != nil {
		return nil, err
	}
	var fields []string
	for _, body := range bodies {
		bound := bindings(body)
		table, column := bound["table"].text("string"), bound["column"].text("string")
		if table == "" || column == "" {
			return nil, c.refuse("which fields %s masks depends on the row: give each field a "+
				"rule of its own, as in masks.resource.salary", rule)
		}
		mask := bound["mask"]
		// An empty mask on some rows may leave a default on the others.
		onEveryRow := len(body) == queryVariables
		neverMasks := onEveryRow && mask["type"] == "object" && len(asTerms(mask["value"])) == 0
		if !neverMasks && readsRow(all, slices.Concat(rule, path{table, column})) {
			fields = append(fields, maskedField(table, column))
		}
	}
	return fields, nil
}

// bindings has the term that a body equates with each variable.
func bindings(body []expression) map[string]term {
	bound := map[string]term{}
	for _, e := range body {
		operator, operands := e.call()
		if operator.String() == "eq" && len(operands) == 2 && e["negated"] != true {
			bound[operands[0].text("var")] = operands[1]
			bound[operands[1].text("var")] = operands[0]
		}
	}
	return bound
}
