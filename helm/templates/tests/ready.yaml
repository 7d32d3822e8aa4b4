apiVersion: v1
kind: Pod
metadata:
  name: {{ include "clustermend.fullname" . }}-test
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "clustermend.podLabels" (list . "test") | nindent 4 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "clustermend.pod" . | nindent 2 }}
  restartPolicy: Never
  containers:
    # /readyz passes only if the worker has Redis, Kafka and its collection.
    - name: ready
      command:
        - python
        - -c
        - import sys, urllib.request as r; print(r.urlopen(sys.argv[1], timeout=10).read().decode())
        - http://{{ include "clustermend.fullname" . }}:{{ int .Values.service.port }}/readyz
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 64Mi}
      {{- include "clustermend.image" . | nindent 6 }}
