package account

import "fmt"

// WindowsRole is the built-in Windows group that a user is in. It gives rights to files, and none to the dashboard.
type WindowsRole string

// The roles. A user without one has the empty role, which commands spell as NoRole.
const (
	Administrator  WindowsRole = "administrator"
	BackupOperator WindowsRole = "backup-operator"
	NoRole         WindowsRole = "none"
)

// Stored checks a role, and returns the form in which a user has it.
func (r WindowsRole) Stored() (WindowsRole, error) {
	switch r {
	case Administrator, BackupOperator:
		return r, nil
	case NoRole, "":
		return "", nil
	}
	return "", fmt.Errorf("%q is not a Windows role; give %s, %s or %s", r, Administrator, BackupOperator, NoRole)
}
