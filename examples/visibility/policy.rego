package authz

# A row is seen only from its own region.

# METADATA
# scope: document
# compile:
#   mask_rule: masks
allow if {
	input.action == "viewer"
	input.resource.region == input.principal.region
}

# Salaries are for HR.
masks.resource.salary.replace.value := "" if not in_hr

in_hr if input.principal.hr == true
