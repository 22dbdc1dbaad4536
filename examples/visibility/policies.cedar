// A row is seen only from its own region.
@id("own-region")
permit (principal, action == Action::"viewer", resource)
when { resource.region == principal.region };

// Salaries are for HR.
@id("salaries")
@redact("salary")
forbid (principal, action == Action::"redact", resource)
unless { principal has hr && principal.hr == true };
