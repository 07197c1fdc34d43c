BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('1');
CREATE TABLE history (
	transaction_id BIGINT NOT NULL, 
	number INTEGER NOT NULL, 
	at DOUBLE NOT NULL, 
	event TEXT NOT NULL, 
	actor TEXT NOT NULL, 
	state TEXT NOT NULL, 
	trace BOOLEAN NOT NULL, 
	detail TEXT, 
	PRIMARY KEY (transaction_id, number)
)
 WITHOUT ROWID

;
INSERT INTO "history" VALUES(1740800000232537100,1,1.70000000022705531122e+09,'itemhold','lakes','ITEM_HOLD',0,'["",[["POST /innreach/v2/circ/itemhold/lent/lakes {\"centralPatronType\":200,\"itemAgencyCode\":\"elmw1\",\"itemId\":\"i1\",\"patronAgencyCode\":\"river\",\"patronId\":\"far1\",\"patronName\":\"Sample, Remote\",\"pickupLocation\":\"riv:Riverside:RIVERSIDE:14\",\"transactionTime\":1800000000}","200"]]]');
INSERT INTO "history" VALUES(1740800000232537100,2,1.70000000024862504008e+09,'hold done','gateway','ITEM_HOLD',0,'["Request placed.",[["15+20231114    221320BW20240514    221320|BSrcpcirc|BY3|AOPUL|AA21544000000200|AB31001|AY3AZE99C","161Y20231114    221320BW20240514    221320|BR1|BSrcpcirc|AOPUL|AA21544000000200|AB31001|AJSample title 31001|AFRequest placed.|AY3AZDBE2"]]]');
INSERT INTO "history" VALUES(1740800000232537100,3,1.70000000025731158254e+09,'itemshipped requested','desk','ITEM_HOLD',1,'["",[]]');
INSERT INTO "history" VALUES(1740800000232537100,4,1.70000000026704525942e+09,'checkout done','gateway','ITEM_HOLD',0,'["Checkout Successful.",[["11NN20231114    22132020231114    221320AOPUL|AA21544000000200|AB31001|AC|AY4AZEE88","121NNY20231114    221320AOPUL|AA21544000000200|AB31001|AJSample title 31001|AH20270109    230635|CK001|AFCheckout Successful.|AY4AZDCE6"]]]');
INSERT INTO "history" VALUES(1740800000232537100,5,1.70000000026704525942e+09,'itemshipped','desk','ITEM_SHIPPED',0,'["",[]]');
INSERT INTO "history" VALUES(1740800000232537100,6,1.70000000038455915452e+09,'itemshipped sent','gateway','ITEM_SHIPPED',0,'["",[["POST /innreach/v2/circ/itemshipped/lent/lakes {\"itemBarcode\":\"31001\",\"callNumber\":\"\"}","200 {\"status\": \"ok\", \"reason\": \"success\", \"errors\": []}"]]]');
INSERT INTO "history" VALUES(1740800000232537100,7,1.70000000039521312715e+09,'itemreceived','lakes','ITEM_RECEIVED',0,'["",[["PUT /innreach/v2/circ/itemreceived/lent/lakes {\"centralItemType\":1,\"centralPatronType\":200,\"itemAgencyCode\":\"elmw1\",\"itemId\":\"i1\",\"patronAgencyCode\":\"river\",\"patronId\":\"far1\",\"transactionTime\":1800000001}","200"]]]');
INSERT INTO "history" VALUES(1740800000415893517,1,1.70000000040612125398e+09,'patronhold','lakes','PATRON_HOLD',0,'["",[["POST /innreach/v2/circ/patronhold/borrowed/lakes {\"author\":\"Sample, A.\",\"callNumber\":\"GC356\",\"centralItemType\":1,\"itemAgencyCode\":\"river\",\"itemId\":\"i77\",\"patronAgencyCode\":\"elmw1\",\"patronId\":\"e6neblss4hdsz365xzovkaesj4\",\"pickupLocation\":\"elmcd:Elm Desk:ELM\",\"title\":\"Gezeiten für Anfänger 潮汐\",\"transactionTime\":1800000002}","200"]]]');
INSERT INTO "history" VALUES(1740800000415893517,2,1.70000000042402267452e+09,'hold done','gateway','PATRON_HOLD',0,'["Request placed.",[["15+20231114    221320BW20240514    221320|BSELM|BY3|AOPUL|AA21001|ABILL0001|AY5AZECB3","161Y20231114    221320BW20240514    221320|BR1|BSELM|AOPUL|AA21001|ABILL0001|AJInterlibrary loan|AFRequest placed.|AY5AZDDF1"]]]');
INSERT INTO "history" VALUES(1740800000415893517,3,1.70000000043401217463e+09,'itemshipped','lakes','ITEM_SHIPPED',0,'["",[["PUT /innreach/v2/circ/itemshipped/borrowed/lakes {\"itemAgencyCode\":\"river\",\"itemBarcode\":\"3907\",\"itemId\":\"i77\",\"patronAgencyCode\":\"elmw1\",\"patronId\":\"e6neblss4hdsz365xzovkaesj4\",\"transactionTime\":1800000003}","200"]]]');
INSERT INTO "history" VALUES(1740800000415893517,4,1.70000000048080444339e+09,'itemreceived requested','desk','ITEM_SHIPPED',1,'["",[]]');
INSERT INTO "history" VALUES(1740800000415893517,5,1.70000000050303840632e+09,'checkin done','gateway','ITEM_SHIPPED',0,'["Item not checked out",[["09N20231114    22132020231114    221320APMAIN|AOPUL|ABILL0001|AC|AY7AZEF9D","100NNY20231114    221320AOPUL|ABILL0001|AQMAIN|AJInterlibrary loan|CK001|CTELM|CV02|CY21001|DASample, Pat|AFItem not checked out|AY7AZD6F8"]]]');
INSERT INTO "history" VALUES(1740800000415893517,6,1.70000000050303840632e+09,'itemreceived','desk','ITEM_RECEIVED',0,'["",[]]');
INSERT INTO "history" VALUES(1740800000415893517,7,1.70000000052783751484e+09,'itemreceived sent','gateway','ITEM_RECEIVED',0,'["",[["POST /innreach/v2/circ/itemreceived/borrowed/lakes","200 {\"status\": \"ok\", \"reason\": \"success\", \"errors\": []}"]]]');
INSERT INTO "history" VALUES(1740800000415893517,8,1.70000000055506539343e+09,'checkout requested','desk','ITEM_RECEIVED',1,'["",[]]');
INSERT INTO "history" VALUES(1740800000415893517,9,1.70000000057071352001e+09,'checkout done','gateway','ITEM_RECEIVED',0,'["Checkout Successful.",[["11NN20231114    22132020231114    221320AOPUL|AA21001|ABILL0001|AC|AY8AZEF95","121NNY20231114    221320AOPUL|AA21001|ABILL0001|AJInterlibrary loan|AH20270109    230635|CK001|AFCheckout Successful.|AY8AZDCEB"]]]');
INSERT INTO "history" VALUES(1740800000415893517,10,1.70000000057071352001e+09,'checkout','desk','ITEM_RECEIVED',0,'["",[]]');
INSERT INTO "history" VALUES(1740800000615951374,1,1.70000000060148596763e+09,'itemhold','lakes','ITEM_HOLD',0,'["",[["POST /innreach/v2/circ/itemhold/untold/lakes {\"centralPatronType\":200,\"itemAgencyCode\":\"elmw1\",\"itemId\":\"31004\",\"patronAgencyCode\":\"river\",\"patronId\":\"far1\",\"patronName\":\"Sample, Remote\",\"pickupLocation\":\"riv:Riverside:RIVERSIDE:14\",\"transactionTime\":1800000004}","200"]]]');
INSERT INTO "history" VALUES(1740800000615951374,2,1.70000000062292957311e+09,'hold done','gateway','ITEM_HOLD',0,'["Request placed.",[["15+20231114    221320BW20240514    221320|BSrcpcirc|BY3|AOPUL|AA21544000000200|AB31004|AY9AZE993","161Y20231114    221320BW20240514    221320|BR1|BSrcpcirc|AOPUL|AA21544000000200|AB31004|AJSample title|AFRequest placed.|AY9AZDCEE"]]]');
INSERT INTO "history" VALUES(1740800000615951374,3,1.70000000273974776268e+09,'itemshipped requested','desk','ITEM_HOLD',1,'["",[]]');
INSERT INTO "history" VALUES(1740800000615951374,4,1.70000000276208019251e+09,'checkout done','gateway','ITEM_HOLD',0,'["Checkout Successful.",[["11NN20231114    22132220231114    221322AOPUL|AA21544000000200|AB31004|AC|AY2AZEE83","121NNY20231114    221322AOPUL|AA21544000000200|AB31004|AJSample title|AH20270109    230638|CK001|AFCheckout Successful.|AY2AZDDF5"]]]');
INSERT INTO "history" VALUES(1740800000615951374,5,1.70000000276208019251e+09,'itemshipped','desk','ITEM_SHIPPED',0,'["",[]]');
INSERT INTO "history" VALUES(1740800000615951374,6,1.70000000278071784973e+09,'itemshipped delayed','gateway','ITEM_SHIPPED',1,'["cannot connect to lakes: [Errno 111] Connect call failed (''127.0.0.1'', 39545)",[["POST /innreach/v2/circ/itemshipped/untold/lakes {\"itemBarcode\":\"31004\",\"callNumber\":\"\"}",""]]]');
INSERT INTO "history" VALUES(1740800000655100943,1,1.70000000063971304893e+09,'localhold','lakes','LOCAL_HOLD',0,'["",[["PUT /innreach/v2/circ/localhold/unknown/lakes {\"author\":\"Sample, A.\",\"callNumber\":\"GC356\",\"centralItemType\":1,\"itemAgencyCode\":\"elmw1\",\"itemId\":\"31003\",\"needBefore\":2100000000,\"patronAgencyCode\":\"elmw1\",\"patronId\":\"21001\",\"pickupLocation\":\"elmcd:Elm Desk:ELM\",\"title\":\"Tide Tables\",\"transactionTime\":1800000005}","200"]]]');
INSERT INTO "history" VALUES(1740800000655100943,2,1.70000000066188192366e+09,'hold unsettled','gateway','LOCAL_HOLD',0,'["Invalid/No Response from ILS: the server closed the connection before it replied",[["15+20231114    221320BW20360718    132000|BSELM|BY3|AOPUL|AA21001|AB31003|AY0AZED5E",""]]]');
INSERT INTO "history" VALUES(1740800000655100943,3,1.70000000272631525996e+09,'attention','gateway','LOCAL_HOLD',0,'["The gateway tried to place a hold on item 31003 for patron 21001, and the outcome is unknown (Invalid/No Response from ILS: the server closed the connection before it replied). Look in the ILS, then say whether it happened.",[]]');
INSERT INTO "history" VALUES(1740800002844496912,1,1.70000000277781200411e+09,'localhold','lakes','LOCAL_HOLD',0,'["",[["PUT /innreach/v2/circ/localhold/queued/lakes {\"author\":\"Sample, A.\",\"callNumber\":\"GC356\",\"centralItemType\":1,\"itemAgencyCode\":\"elmw1\",\"itemId\":\"31002\",\"needBefore\":2100000000,\"patronAgencyCode\":\"elmw1\",\"patronId\":\"e6neblss4hdsz365xzovkaesj4\",\"pickupLocation\":\"elmcd:Elm Desk:ELM\",\"title\":\"Tide Tables\",\"transactionTime\":1800000006}","200"]]]');
INSERT INTO "history" VALUES(1740800002844496912,2,1.7000000028196423054e+09,'hold delayed','gateway','LOCAL_HOLD',1,'["ILS Connection Failed: 127.0.0.1:37043: Connection refused (while connecting)",[]]');
CREATE TABLE ids (
	ils TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	id TEXT NOT NULL, 
	batch BIGINT NOT NULL, 
	barcode TEXT NOT NULL, 
	bib_id TEXT NOT NULL, 
	PRIMARY KEY (ils, kind, id, batch)
)
 WITHOUT ROWID

;
INSERT INTO "ids" VALUES('PUL','issued','e6neblss4hdsz365xzovkaesj4',0,'21001','');
INSERT INTO "ids" VALUES('PUL','item','i1',1,'31001','b1');
INSERT INTO "ids" VALUES('PUL','item','i2',1,'Ab 1','b2');
CREATE TABLE imports (
	batch BIGINT NOT NULL, 
	ils TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	PRIMARY KEY (batch)
);
CREATE TABLE settings (
	name TEXT NOT NULL, 
	value TEXT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "settings" VALUES('signing_key','6299e873ab130daecc921052180e39258b3d5fb93405b43fc72322efececd80a');
CREATE TABLE transactions (
	id INTEGER NOT NULL, 
	source TEXT NOT NULL, 
	tracking_id TEXT NOT NULL, 
	type TEXT NOT NULL, 
	ils TEXT NOT NULL, 
	state TEXT NOT NULL, 
	live BOOLEAN NOT NULL, 
	barcode TEXT, 
	placeholder TEXT, 
	title TEXT NOT NULL, 
	cause TEXT, 
	lane TEXT, 
	due_at DOUBLE, 
	lease TEXT, 
	watch_at DOUBLE, 
	closed_at DOUBLE, 
	document TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "transactions" VALUES(1740800000232537100,'lakes','lent','ITEM','PUL','ITEM_RECEIVED',1,'31001',NULL,'sample title 31001',NULL,NULL,NULL,NULL,1.70008640022705531115e+09,NULL,'{"id":1740800000232537100,"source":"lakes","tracking_id":"lent","type":"ITEM","ils":"PUL","created_at":1700000000.2270553,"state":"ITEM_RECEIVED","state_at":1700000000.3952131,"updated_at":1700000000.3952131,"lines":7,"details":{"patronId":"far1","patronAgencyCode":"river","itemAgencyCode":"elmw1","itemId":"i1","pickupLocation":"riv:Riverside:RIVERSIDE:14","transactionTime":1800000001,"centralPatronType":200,"patronName":"Sample, Remote","title":"Sample title 31001","dueDateTime":1799535995,"centralItemType":1},"records":{"instance":{"title":"Sample title 31001","author":null},"holdings":{"callNumber":null},"item":{"barcode":"31001","callNumber":null}},"applied":["bf0e15aa1d31bffd","9cc4a7a84a7f8eae"],"barcode":"31001","patron":"21544000000200","loan":{"due":1799535995.0},"journey":"out","watch_at":1700086400.2270553}');
INSERT INTO "transactions" VALUES(1740800000415893517,'lakes','borrowed','PATRON','PUL','ITEM_RECEIVED',1,'3907','ILL0001','gezeiten für anfänger 潮汐',NULL,NULL,NULL,NULL,1.700086400406121254e+09,NULL,'{"id":1740800000415893517,"source":"lakes","tracking_id":"borrowed","type":"PATRON","ils":"PUL","created_at":1700000000.4061213,"state":"ITEM_RECEIVED","state_at":1700000000.5030384,"updated_at":1700000000.5707135,"lines":10,"details":{"patronId":"e6neblss4hdsz365xzovkaesj4","patronAgencyCode":"elmw1","itemAgencyCode":"river","itemId":"i77","pickupLocation":"elmcd:Elm Desk:ELM","transactionTime":1800000003,"centralItemType":1,"title":"Gezeiten für Anfänger 潮汐","author":"Sample, A.","callNumber":"GC356","itemBarcode":"3907","dueDateTime":1799535995},"records":{"instance":{"title":"Gezeiten für Anfänger 潮汐","author":"Sample, A."},"holdings":{"callNumber":"GC356"},"item":{"barcode":"3907","callNumber":"GC356"}},"applied":["144675c0f9c78d79","a623dbecf7fa009e"],"barcode":"3907","placeholder":"ILL0001","patron":"21001","loan":{"due":1799535995},"journey":"out","watch_at":1700086400.4061213}');
INSERT INTO "transactions" VALUES(1740800000615951374,'lakes','untold','ITEM','PUL','ITEM_SHIPPED',1,'31004',NULL,'sample title',NULL,'central:lakes',1.70000000295710229874e+09,NULL,1.70008640060148596764e+09,NULL,'{"id":1740800000615951374,"source":"lakes","tracking_id":"untold","type":"ITEM","ils":"PUL","created_at":1700000000.601486,"state":"ITEM_SHIPPED","state_at":1700000002.7620802,"updated_at":1700000002.7807178,"lines":6,"details":{"patronId":"far1","patronAgencyCode":"river","itemAgencyCode":"elmw1","itemId":"31004","pickupLocation":"riv:Riverside:RIVERSIDE:14","transactionTime":1800000004,"centralPatronType":200,"patronName":"Sample, Remote","title":"Sample title","dueDateTime":1799535998},"records":{"instance":{"title":"Sample title","author":null},"holdings":{"callNumber":null},"item":{"barcode":"31004","callNumber":null}},"applied":["0f6093b58b4e3b0d"],"barcode":"31004","patron":"21544000000200","loan":{"due":1799535998.0},"journey":"out","jobs":[{"kind":"tell","lane":"central:lakes","args":{"name":"itemshipped","body":{"itemBarcode":"31004","callNumber":""}},"queued_at":1700000002.7620802,"due":1700000002.9571023,"attempts":2,"error":"cannot connect to lakes: [Errno 111] Connect call failed (''127.0.0.1'', 39545)"}],"watch_at":1700086400.601486}');
INSERT INTO "transactions" VALUES(1740800000655100943,'lakes','unknown','LOCAL','PUL','LOCAL_HOLD',1,'31003',NULL,'tide tables','unknown_outcome',NULL,NULL,NULL,1.70008640063971304887e+09,NULL,'{"id":1740800000655100943,"source":"lakes","tracking_id":"unknown","type":"LOCAL","ils":"PUL","created_at":1700000000.639713,"state":"LOCAL_HOLD","state_at":1700000000.639713,"updated_at":1700000002.7263153,"lines":3,"details":{"transactionTime":1800000005,"patronId":"21001","patronAgencyCode":"elmw1","itemAgencyCode":"elmw1","itemId":"31003","pickupLocation":"elmcd:Elm Desk:ELM","centralItemType":1,"title":"Tide Tables","author":"Sample, A.","callNumber":"GC356","needBefore":2100000000},"records":{"instance":{"title":"Tide Tables","author":"Sample, A."},"holdings":{"callNumber":"GC356"},"item":{"barcode":"31003","callNumber":"GC356"}},"applied":["d4c0dbacf84c198d"],"barcode":"31003","patron":"21001","wants":{"patron_id":"21001","item_id":"31003","pickup":"elmcd"},"tasks":[{"number":3,"cause":"unknown_outcome","text":"The gateway tried to place a hold on item 31003 for patron 21001, and the outcome is unknown (Invalid/No Response from ILS: the server closed the connection before it replied). Look in the ILS, then say whether it happened.","at":1700000002.7263153,"job":{"kind":"hold","lane":"ils:PUL","hold":{"patron":"21001","item":"31003","pickup":"ELM","expires":2100000000.0,"wish":{"patron_id":"21001","item_id":"31003","pickup":"elmcd"}},"queued_at":1700000000.639713,"due":1700000032.7166648,"sent":true,"unknown":true,"error":"Invalid/No Response from ILS: the server closed the connection before it replied"}}],"watch_at":1700086400.639713}');
INSERT INTO "transactions" VALUES(1740800002844496912,'lakes','queued','LOCAL','PUL','LOCAL_HOLD',1,'31002',NULL,'tide tables',NULL,'ils:PUL',1.70000000297937631614e+09,NULL,1.70008640277781200404e+09,NULL,'{"id":1740800002844496912,"source":"lakes","tracking_id":"queued","type":"LOCAL","ils":"PUL","created_at":1700000002.777812,"state":"LOCAL_HOLD","state_at":1700000002.777812,"updated_at":1700000002.8196423,"lines":2,"details":{"transactionTime":1800000006,"patronId":"e6neblss4hdsz365xzovkaesj4","patronAgencyCode":"elmw1","itemAgencyCode":"elmw1","itemId":"31002","pickupLocation":"elmcd:Elm Desk:ELM","centralItemType":1,"title":"Tide Tables","author":"Sample, A.","callNumber":"GC356","needBefore":2100000000},"records":{"instance":{"title":"Tide Tables","author":"Sample, A."},"holdings":{"callNumber":"GC356"},"item":{"barcode":"31002","callNumber":"GC356"}},"applied":["d8501509b98aae0f"],"barcode":"31002","patron":"21001","wants":{"patron_id":"e6neblss4hdsz365xzovkaesj4","item_id":"31002","pickup":"elmcd"},"jobs":[{"kind":"hold","lane":"ils:PUL","hold":{"patron":"21001","item":"31002","pickup":"ELM","expires":2100000000.0,"wish":{"patron_id":"e6neblss4hdsz365xzovkaesj4","item_id":"31002","pickup":"elmcd"}},"queued_at":1700000002.777812,"due":1700000002.9793763,"attempts":2,"error":"ILS Connection Failed: 127.0.0.1:37043: Connection refused (while connecting)"}],"watch_at":1700086402.777812}');
CREATE UNIQUE INDEX transactions_key ON transactions (tracking_id, source);
CREATE INDEX transactions_barcode ON transactions (barcode, live);
CREATE INDEX transactions_state ON transactions (state, id);
CREATE UNIQUE INDEX transactions_placeholder ON transactions (placeholder, ils) WHERE placeholder IS NOT NULL;
CREATE INDEX transactions_attention ON transactions (id, cause) WHERE cause IS NOT NULL;
CREATE INDEX transactions_jobs ON transactions (lane, due_at) WHERE lane IS NOT NULL;
CREATE INDEX transactions_watch ON transactions (ils, watch_at) WHERE watch_at IS NOT NULL;
CREATE INDEX transactions_closed ON transactions (closed_at) WHERE closed_at IS NOT NULL;
CREATE INDEX ids_barcode ON ids (barcode, ils, kind);
COMMIT;
