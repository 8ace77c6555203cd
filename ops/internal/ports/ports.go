// Package ports describes where a node serves, and how a client mounts a share from there.
//
// Locking: it has no state.
package ports

// Ports are where a node serves. Those of NFS and SMB are zero unless it is a head.
type Ports struct {
	NFS uint16 `json:"nfs"`
	SMB uint16 `json:"smb"`
	Web uint16 `json:"web"`
	// Discoverable means that NFS clients need not be told the port.
	Discoverable bool `json:"nfs_discoverable"`
	// Locks means that NFS clients can find the lock manager.
	Locks bool `json:"nfs_locks"`
}
