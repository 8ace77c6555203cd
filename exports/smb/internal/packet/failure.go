package packet

import "errors"

// Failure is a status whose error response carries data (MS-SMB2, section 2.2.2.2).
type Failure struct {
	Status
	Data []byte
}

func (f *Failure) Unwrap() error { return f.Status }

// ErrorData returns the data for the error response of an outcome. Most have none.
func ErrorData(err error) []byte {
	if f, is := errors.AsType[*Failure](err); is {
		return f.Data
	}
	return nil
}
